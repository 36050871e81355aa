/** The record of a flow, which that of a connection begins with too: its key, and then its totals. */
import { Key, Kind } from "@capseek/dissect";
import { byNumber, byTime, type GroupBy, type Order, type Records } from "@capseek/tables";
import { hashOf } from "./key_hash.ts";

const { KIND, SOURCE, DESTINATION, WORDS } = Key;
const { IPV6 } = Kind;

/** The place after the key, counted in doubles. */
export const FIRST_TOTAL: number = Key.WORDS / 2;

/** Twice the number of the flow's first packet, plus 1 if that went against the record's key. */
export const FIRST = FIRST_TOTAL;
export const PACKETS = FIRST_TOTAL + 1;
export const BYTES = FIRST_TOTAL + 2;
export const EARLIEST = FIRST_TOTAL + 3;
export const LATEST = FIRST_TOTAL + 5;
/** The part of the packets and bytes that the key's destination sent. */
export const REVERSE_PACKETS = FIRST_TOTAL + 7;
export const REVERSE_BYTES = FIRST_TOTAL + 8;
export const FLOW_WIDTH = FIRST_TOTAL + 9;

export const FLOW_ORDERS: Readonly<Record<string, Order>> = {
  number: { compare: byNumber(FIRST) },
  packets: { compare: byNumber(PACKETS), descends: true },
  bytes: { compare: byNumber(BYTES), descends: true },
  duration: { compare: byTime(LATEST, EARLIEST), descends: true },
  earliest: { compare: byTime(EARLIEST) },
  latest: { compare: byTime(LATEST) },
};

/** Sets the key of the first record. */
export function setKey({ words }: Records, key: Int32Array): void {
  for (let word = 0; word < WORDS; word++) words[word] = key[word]!;
}

const copiedKey = new Int32Array(WORDS);

/** A copy of a record's key, valid until the next call. */
export function keyAt({ words }: Records, at: number): Int32Array {
  for (let word = 0; word < WORDS; word++) copiedKey[word] = words[at * 2 + word]!;
  return copiedKey;
}

/** Groups the records that begin with the same key. The words that an IPv4 address leaves unused may hold anything. */
export const BY_KEY: Omit<GroupBy, "merge"> = {
  hash: ({ words }, at, seed) => hashOf(words, at * 2, seed),
  compare({ words: a }, aAt, { words: b }, bAt) {
    const aKey = aAt * 2, bKey = bAt * 2, length = a[aKey + KIND]! & IPV6 ? WORDS : SOURCE + 1;
    for (let word = 0; word < length; word++) {
      if (a[aKey + word] !== b[bKey + word]) return a[aKey + word]! < b[bKey + word]! ? -1 : 1;
    }
    return a[aKey + DESTINATION]! - b[bKey + DESTINATION]!;
  },
};
