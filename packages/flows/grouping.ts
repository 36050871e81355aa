import { Key, Kind } from "@capseek/dissect";
import type { Spill } from "@capseek/handlers/spill";
import { spillOf } from "./ranking.ts";
import { type Pause, Rows } from "./rows.ts";

const { KIND, PORTS, SOURCE, DESTINATION, WORDS } = Key;
const { IPV6 } = Kind;

/** How many groups are held in memory. */
const HELD_ROWS = 2 ** 16;
const BATCH_ROWS = 1024;

/** Adds the totals of the row at `fromAt` to those of the row at `at`, which has the same key. */
export type Merge = (into: Float64Array, at: number, from: Float64Array, fromAt: number) => void;

/**
 * Merges the rows that have the same key, in bounded memory. When its hash table is full, the rows go to a temporary
 * file in the order of their hashes. Merging those sorted runs brings the rows of each key together.
 */
export class Grouping {
  readonly #merge: Merge;
  readonly #capacity: number;
  readonly #rows: Rows;
  readonly #hashes: Int32Array;
  /** An open-addressing table of row numbers, from 1. The top bits of a hash choose the slot. */
  readonly #slots: Int32Array;
  /** Differs between tables, so that no capture can be made to fill one chain. */
  readonly #seed = Math.random() * 2 ** 32 | 0;
  #count = 0;
  /** It reads back through the memory of `#rows`. */
  readonly #spill: Spill;
  #hasSpilled = false;

  /** `capacity` is a power of two, from 2. */
  constructor(width: number, merge: Merge, capacity = HELD_ROWS) {
    this.#merge = merge;
    this.#capacity = capacity;
    this.#rows = new Rows(width, capacity);
    this.#hashes = new Int32Array(capacity);
    this.#slots = new Int32Array(capacity * 4);
    const { words } = this.#rows;
    this.#spill = spillOf(this.#rows, {
      keyAt: (at) => hashOf(words, at >> 2, this.#seed) >>> 0,
      compare: (a, b) => compareKeys(words, a >> 2, words, b >> 2),
    });
  }

  add(from: Rows, at: number): void {
    const rows = this.#rows, slots = this.#slots, hashes = this.#hashes, mask = slots.length - 1;
    const hash = hashOf(from.words, at * 2, this.#seed);
    let slot = hash >>> Math.clz32(mask);
    for (let taken; (taken = slots[slot]!) !== 0; slot = slot + 1 & mask) {
      const place = (taken - 1) * rows.width;
      if (hashes[taken - 1] === hash && compareKeys(rows.words, place * 2, from.words, at * 2) === 0) {
        return this.#merge(rows.numbers, place, from.numbers, at);
      }
    }
    hashes[this.#count] = hash;
    slots[slot] = ++this.#count;
    rows.push(from, at);
    if (this.#count === this.#capacity) this.#writeRun();
  }

  /** Hands over every group once, in batches and in no order. No row may be added after that. */
  async drain(take: (groups: Rows) => void, pause: Pause): Promise<void> {
    if (!this.#hasSpilled) return take(this.#rows);
    this.#writeRun();
    const spill = this.#spill, batch = new Rows(this.#rows.width, BATCH_ROWS);
    await spill.merge(pause);
    for (let more = spill.next(); more; batch.end = 0) {
      more = this.#fill(batch);
      take(batch);
      await pause();
    }
    this.close();
  }

  /** Starts again without any group, after `drain`. Returns false if it has had a temporary file, and so cannot. */
  clear(): boolean {
    this.#slots.fill(0);
    this.#count = this.#rows.end = 0;
    return !this.#hasSpilled;
  }

  /** Gives up the temporary file. */
  close(): void {
    this.#spill.close();
  }

  /** Fills a batch with whole groups from the spill. Returns whether any is left. */
  #fill(batch: Rows): boolean {
    const spill = this.#spill, rows = this.#rows;
    do {
      const at = spill.at >> 3, last = batch.end - rows.width;
      if (last >= 0 && compareKeys(batch.words, last * 2, rows.words, at * 2) === 0) {
        this.#merge(batch.numbers, last, rows.numbers, at);
      } else if (batch.full) return true;
      else batch.push(rows, at);
    } while (spill.next());
    return false;
  }

  #writeRun(): void {
    const rows = this.#rows, slots = this.#slots, hashes = this.#hashes, { words, width } = rows;
    const compare = (a: number, b: number): number =>
      (hashes[a]! >>> 0) - (hashes[b]! >>> 0) || compareKeys(words, a * width * 2, words, b * width * 2);
    // The slots are nearly in order already, so an insertion sort into the start of the table takes linear time.
    for (let slot = 0, sorted = 0; sorted < this.#count; slot++) {
      if (slots[slot] === 0) continue;
      const row = slots[slot]! - 1;
      let rank = sorted++;
      for (; rank > 0 && compare(slots[rank - 1]!, row) > 0; rank--) slots[rank] = slots[rank - 1]!;
      slots[rank] = row;
    }
    const batch = new Rows(width, Math.min(BATCH_ROWS, this.#count));
    for (let rank = 0; rank < this.#count; rank++) slots[rank]! *= width;
    for (let rank = 0; rank < this.#count; rank += BATCH_ROWS, batch.end = 0) {
      batch.gather(rows, slots.subarray(rank, Math.min(this.#count, rank + BATCH_ROWS)));
      this.#spill.append(batch.bytes);
    }
    this.#spill.endRun();
    this.#hasSpilled = true;
    slots.fill(0);
    this.#count = rows.end = 0;
  }
}

/** The hash of the key that starts at `at`. */
export function hashOf(words: Int32Array, at: number, seed: number): number {
  let hash = Math.imul(seed ^ words[at + KIND]!, 0x9e3779b1);
  for (let word = words[at + KIND]! & IPV6 ? 3 : 0; word >= 0; word--) {
    hash = Math.imul(hash ^ hash >>> 15 ^ words[at + SOURCE + word]!, 0xc2b2ae35);
    hash = Math.imul(hash ^ hash >>> 15 ^ words[at + DESTINATION + word]!, 0x85ebca6b);
  }
  hash = Math.imul(hash ^ hash >>> 15 ^ words[at + PORTS]!, 0x9e3779b1);
  return hash ^ hash >>> 16;
}

/** The words that an IPv4 address leaves unused may hold anything. */
function compareKeys(a: Int32Array, aAt: number, b: Int32Array, bAt: number): number {
  const length = a[aAt + KIND]! & IPV6 ? WORDS : SOURCE + 1;
  for (let word = 0; word < length; word++) {
    if (a[aAt + word] !== b[bAt + word]) return a[aAt + word]! < b[bAt + word]! ? -1 : 1;
  }
  return a[aAt + DESTINATION]! - b[bAt + DESTINATION]!;
}
