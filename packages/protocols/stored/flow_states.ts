import { partitionPoint } from "@capseek/codec";
import { hashOf } from "@capseek/flows/internal";
import { type Parts, StaleParts, type StatePage } from "@capseek/reader/parts";
import { Packer, type SavedFlows, Unpacker } from "@capseek/streams/internal";
import type { PartNotes } from "./part_notes.ts";
import { deflate, inflate } from "./segment.ts";

/** States compress well only together, but a whole page is inflated to go on with one flow. */
const PAGE_BYTES = 2 ** 15;
const CACHED_PAGES = 512;

/** Tells most new flows from those that a pass has saved, since asking the store takes far longer. */
export class SavedHashes {
  readonly #bits = new Uint8Array(2 ** 24);

  add(hash: number): void {
    this.#bits[hash >>> 7]! |= 1 << (hash & 7);
  }

  mayHave(hash: number): boolean {
    return (this.#bits[hash >>> 7]! & 1 << (hash & 7)) !== 0;
  }
}

/** The states in which the stored parts have left their flows, and those of the part that is being made. */
export class FlowStates implements SavedFlows {
  /** The part whose state is being read. Before any flow is looked for, that is the last, whose checkpoint has some. */
  sourcePart: number;
  readonly #parts: Parts<PartNotes>;
  readonly #seed: number;
  readonly #saved: SavedHashes | undefined;
  readonly #cache = new Map<number, { hashes: readonly number[]; records: Uint8Array[] }>();
  readonly #pages: StatePage[] = [];
  readonly #packer = new Packer();
  #hashes: number[] = [];

  /** With `saved`, the parts have no flows but those that were added to it. */
  constructor(parts: Parts<PartNotes>, seed: number, saved: SavedHashes | undefined) {
    this.#saved = saved;
    this.sourcePart = parts.live.at(-1)?.number ?? 0;
    this.#parts = parts;
    this.#seed = seed;
  }

  find<Value>(key: Int32Array, read: (record: Unpacker) => Value | undefined): Value | undefined {
    const { live, store } = this.#parts, hash = this.#hashOf(key);
    for (const page of live.length > 0 && this.#saved?.mayHave(hash) !== false ? store.pagesWith(hash) : []) {
      const part = live[partitionPoint(0, live.length, (at) => live[at]!.pages[1] <= page)];
      if (!part || page < part.pages[0]) throw new StaleParts();
      const { hashes, records } = this.#load(page);
      this.sourcePart = part.number;
      for (let at = hashes.indexOf(hash); at >= 0; at = hashes.indexOf(hash, at + 1)) {
        const value = read(new Unpacker(records[at]!));
        if (value !== undefined) return value;
      }
    }
  }

  add(key: Int32Array, record: Uint8Array): void {
    const hash = this.#hashOf(key);
    this.#hashes.push(hash);
    this.#saved?.add(hash);
    this.#packer.bytes(record);
    if (this.#packer.length >= PAGE_BYTES) this.#endPage();
  }

  /** The pages of the states that have been added. */
  finish(): StatePage[] {
    if (this.#hashes.length > 0) this.#endPage();
    return this.#pages;
  }

  #hashOf(key: Int32Array): number {
    return hashOf(key, 0, this.#seed) >>> 1;
  }

  #endPage(): void {
    this.#pages.push({ hashes: this.#hashes, data: deflate(this.#packer.packed) });
    this.#hashes = [];
    this.#packer.length = 0;
  }

  #load(number: number): { hashes: readonly number[]; records: Uint8Array[] } {
    let page = this.#cache.get(number);
    if (page) return page;
    const { hashes, data } = this.#parts.store.page(number), unpacker = new Unpacker(inflate(data));
    page = { hashes, records: hashes.map(() => unpacker.bytes()) };
    if (this.#cache.size === CACHED_PAGES) this.#cache.clear();
    this.#cache.set(number, page);
    return page;
  }
}
