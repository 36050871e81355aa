import { formatAddress, viewOf } from "@capseek/codec";
import { Key, Kind } from "./decoder.ts";

/** A listing names the same addresses again and again, so the last one with each hash is remembered. */
const SLOT_BITS = 14;
const texts = new Array<string>(2 ** SLOT_BITS).fill("");
/** For each slot, how many words its address has, and then those. */
const SLOT_WORDS = 5;
const known = new Int32Array(2 ** SLOT_BITS * SLOT_WORDS);

const address = new Uint8Array(16);
const addressView = viewOf(address);
const shortAddress = address.subarray(0, 4);

/** The address that starts at this word of a key, as text. */
export function addressText(key: Int32Array, start: number): string {
  const words = key[Key.KIND]! & Kind.IPV6 ? 4 : 1;
  let hash = 0;
  for (let word = 0; word < words; word++) hash = Math.imul(hash ^ hash >>> 15 ^ key[start + word]!, 0x9e3779b1);
  const slot = hash >>> 32 - SLOT_BITS, at = slot * SLOT_WORDS;
  let same = known[at] === words;
  for (let word = 0; same && word < words; word++) same = known[at + 1 + word] === key[start + word];
  if (same) return texts[slot]!;
  known[at] = words;
  for (let word = 0; word < words; word++) addressView.setInt32(word * 4, known[at + 1 + word] = key[start + word]!);
  return texts[slot] = formatAddress(words === 4 ? address : shortAddress);
}
