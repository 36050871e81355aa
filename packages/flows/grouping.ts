import { Key, Kind } from "@capseek/dissect";
import { ScratchFile } from "@capseek/reader/listing";
import { type Pause, Rows } from "./rows.ts";

const { KIND, PORTS, SOURCE, DESTINATION, WORDS } = Key;
const { IPV6 } = Kind;

/** How many groups are held in memory. */
const HELD_ROWS = 2 ** 16;
const PARTITION_BITS = 7;
const PAGE_ROWS = 256;

/** Adds the totals of the row at `fromAt` to those of the row at `at`, which has the same key. */
export type Merge = (into: Float64Array, at: number, from: Float64Array, fromAt: number) => void;

/** The rows whose hashes start with the same bits: full pages in the file, and one that is being filled. */
interface Partition {
  readonly offsets: number[];
  readonly page: Rows;
}

/**
 * Merges the rows that have the same key, in bounded memory. When its hash table is full, the rows go to partitions of
 * a temporary file. All rows of a key are in one partition, so each is then grouped on its own, in the same way.
 */
export class Grouping {
  readonly #merge: Merge;
  readonly #capacity: number;
  readonly #rows: Rows;
  readonly #hashes: Int32Array;
  /** An open-addressing table of row numbers, from 1. */
  readonly #slots: Int32Array;
  /** Differs between tables, so that a partition spreads out again, and no capture can be made to fill one chain. */
  readonly #seed = Math.random() * 2 ** 32 | 0;
  #count = 0;
  #spilled: { file: ScratchFile; length: number; partitions: Partition[] } | undefined;

  /** `capacity` is a power of two. */
  constructor(width: number, merge: Merge, capacity = HELD_ROWS) {
    this.#merge = merge;
    this.#capacity = capacity;
    this.#rows = new Rows(width, capacity);
    this.#hashes = new Int32Array(capacity);
    this.#slots = new Int32Array(capacity * 4);
  }

  add(from: Rows, at: number): void {
    const rows = this.#rows, slots = this.#slots, hashes = this.#hashes, mask = slots.length - 1;
    const hash = hashOf(from.words, at * 2, this.#seed);
    let slot = hash & mask;
    for (let taken; (taken = slots[slot]!) !== 0; slot = slot + 1 & mask) {
      const place = (taken - 1) * rows.width;
      if (hashes[taken - 1] === hash && sameKeys(rows.words, place * 2, from.words, at * 2)) {
        return this.#merge(rows.numbers, place, from.numbers, at);
      }
    }
    hashes[this.#count] = hash;
    slots[slot] = ++this.#count;
    rows.push(from, at);
    if (this.#count === this.#capacity) this.#spill();
  }

  /** Hands over every group once, in batches and in no order, and is then empty. */
  async drain(take: (groups: Rows) => void, pause: Pause): Promise<void> {
    if (!this.#spilled) {
      take(this.#rows);
      return this.#clear();
    }
    this.#spill();
    const { file, partitions } = this.#spilled;
    const inner = new Grouping(this.#rows.width, this.#merge, this.#capacity);
    try {
      for (const { offsets, page } of partitions) {
        inner.#addAll(page);
        page.end = page.numbers.length;
        for (const offset of offsets) {
          file.read(page.bytes, offset);
          inner.#addAll(page);
          await pause();
        }
        await inner.drain(take, pause);
        await pause();
      }
    } finally {
      inner.close();
      this.close();
    }
  }

  /** Gives up the temporary file. */
  close(): void {
    this.#spilled?.file.close();
    this.#spilled = undefined;
  }

  #addAll(rows: Rows): void {
    for (let at = 0; at < rows.end; at += rows.width) this.add(rows, at);
  }

  #spill(): void {
    const rows = this.#rows;
    const spilled = this.#spilled ??= {
      file: new ScratchFile(),
      length: 0,
      partitions: Array.from({ length: 2 ** PARTITION_BITS }, () => ({
        offsets: [],
        page: new Rows(rows.width, Math.min(PAGE_ROWS, this.#capacity)),
      })),
    };
    for (let row = 0; row < this.#count; row++) {
      const { offsets, page } = spilled.partitions[this.#hashes[row]! >>> 32 - PARTITION_BITS]!;
      page.push(rows, row * rows.width);
      if (!page.full) continue;
      offsets.push(spilled.length);
      spilled.length += spilled.file.append(page.bytes);
      page.end = 0;
    }
    this.#clear();
  }

  #clear(): void {
    this.#slots.fill(0);
    this.#count = this.#rows.end = 0;
  }
}

function hashOf(words: Int32Array, at: number, seed: number): number {
  let hash = Math.imul(seed ^ words[at + KIND]!, 0x9e3779b1);
  for (let word = words[at + KIND]! & IPV6 ? 3 : 0; word >= 0; word--) {
    hash = Math.imul(hash ^ hash >>> 15 ^ words[at + SOURCE + word]!, 0xc2b2ae35);
    hash = Math.imul(hash ^ hash >>> 15 ^ words[at + DESTINATION + word]!, 0x85ebca6b);
  }
  hash = Math.imul(hash ^ hash >>> 15 ^ words[at + PORTS]!, 0x9e3779b1);
  return hash ^ hash >>> 16;
}

/** The words that an IPv4 address leaves unused may hold anything. */
function sameKeys(a: Int32Array, aAt: number, b: Int32Array, bAt: number): boolean {
  const length = a[aAt + KIND]! & IPV6 ? WORDS : SOURCE + 1;
  for (let word = 0; word < length; word++) if (a[aAt + word] !== b[bAt + word]) return false;
  return a[aAt + DESTINATION] === b[bAt + DESTINATION];
}
