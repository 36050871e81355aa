import type { Spill } from "@capseek/handlers/spill";
import { type Compare, spillOf } from "./ranking.ts";
import { type Pause, type RecordLayout, Records, type RecordSink } from "./records.ts";

/** How many groups are held in memory. */
const HELD_RECORDS = 2 ** 16;
const BATCH_RECORDS = 1024;

/** Which records are summed into one, and how. */
export interface GroupBy {
  /** The hash of a record's key. */
  hash(records: Records, at: number, seed: number): number;
  /** Any order of keys, in which only equal ones tie. */
  readonly compare: Compare;
  /** Adds the totals of the record at `fromAt` to those of the record at `at`, which has the same key. */
  merge(into: Float64Array, at: number, from: Float64Array, fromAt: number): void;
}

/**
 * Merges the records that have the same key, in bounded memory. When its hash table is full, the records go to a
 * temporary file in the order of their hashes. Merging those sorted runs brings the records of each key together.
 */
export class Grouping implements RecordSink {
  readonly #by: GroupBy;
  readonly #records: Records;
  /** For each group: the hash of its key, and the place of its record. */
  readonly #hashes: Int32Array;
  readonly #places: Int32Array;
  /** An open-addressing table of groups, which count from 1. The top bits of a hash choose the slot. */
  readonly #slots: Int32Array;
  /** Differs between tables, so that no capture can be made to fill one chain. */
  readonly #seed = Math.random() * 2 ** 32 | 0;
  #count = 0;
  /** It reads back through the memory of `#records`. */
  readonly #spill: Spill;
  #hasSpilled = false;

  /** `capacity` is a power of two, from 2. */
  constructor(layout: RecordLayout, by: GroupBy, capacity = HELD_RECORDS) {
    const records = this.#records = new Records(layout, capacity);
    this.#by = by;
    this.#hashes = new Int32Array(capacity);
    this.#places = new Int32Array(capacity);
    this.#slots = new Int32Array(capacity * 4);
    this.#spill = spillOf(records, by.compare, (at) => by.hash(records, at >> 3, this.#seed) >>> 0);
  }

  add(from: Records, at: number): void {
    const records = this.#records, slots = this.#slots, hashes = this.#hashes, mask = slots.length - 1;
    const hash = this.#by.hash(from, at, this.#seed);
    let slot = hash >>> Math.clz32(mask);
    for (let group; (group = slots[slot]! - 1) >= 0; slot = slot + 1 & mask) {
      const place = this.#places[group]!;
      if (hashes[group] === hash && this.#by.compare(records, place, from, at) === 0) {
        return this.#by.merge(records.numbers, place, from.numbers, at);
      }
    }
    hashes[this.#count] = hash;
    this.#places[this.#count] = records.end;
    slots[slot] = ++this.#count;
    records.push(from, at);
    if (this.#count === hashes.length || records.full) this.#writeRun();
  }

  /** Hands over every group once, in batches and in no order. No record may be added after that. */
  async drain(take: (groups: Records) => void, pause: Pause): Promise<void> {
    if (!this.#hasSpilled) return take(this.#records);
    this.#writeRun();
    const spill = this.#spill, batch = new Records(this.#records.layout, BATCH_RECORDS);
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
    this.#count = this.#records.end = 0;
    return !this.#hasSpilled;
  }

  /** Gives up the temporary file. */
  close(): void {
    this.#spill.close();
  }

  /** Fills a batch with whole groups from the spill. Returns whether any is left. */
  #fill(batch: Records): boolean {
    const spill = this.#spill, records = this.#records;
    let last = -1;
    do {
      const at = spill.at >> 3;
      if (last >= 0 && this.#by.compare(batch, last, records, at) === 0) {
        this.#by.merge(batch.numbers, last, records.numbers, at);
        continue;
      }
      if (batch.full) return true;
      last = batch.end;
      batch.push(records, at);
    } while (spill.next());
    return false;
  }

  #writeRun(): void {
    const records = this.#records, slots = this.#slots, hashes = this.#hashes, places = this.#places;
    const compare = (a: number, b: number): number =>
      (hashes[a]! >>> 0) - (hashes[b]! >>> 0) || this.#by.compare(records, places[a]!, records, places[b]!);
    // The slots are nearly in order already, so an insertion sort into the start of the table takes linear time.
    for (let slot = 0, sorted = 0; sorted < this.#count; slot++) {
      if (slots[slot] === 0) continue;
      const group = slots[slot]! - 1;
      let rank = sorted++;
      for (; rank > 0 && compare(slots[rank - 1]!, group) > 0; rank--) slots[rank] = slots[rank - 1]!;
      slots[rank] = group;
    }
    const batch = new Records(records.layout, BATCH_RECORDS);
    for (let rank = 0; rank < this.#count; rank++) slots[rank] = places[slots[rank]!]!;
    for (let rank = 0; rank < this.#count; batch.end = 0) {
      rank += batch.gather(records, slots.subarray(rank, this.#count));
      this.#spill.append(batch.stored);
    }
    this.#spill.endRun();
    this.#hasSpilled = true;
    this.clear();
  }
}
