import { Spill } from "@capseek/handlers/spill";
import { type Pause, type RecordLayout, Records, type RecordSink } from "./records.ts";

/** How many records are sorted in memory at once. */
const HELD_RECORDS = 2 ** 15;
const BATCH_RECORDS = 512;

/** Negative if the first record comes before the second. */
export type Compare = (a: Records, aAt: number, b: Records, bAt: number) => number;

/** Something to sort by. */
export interface Order {
  /** Smallest first. */
  readonly compare: Compare;
  /** Whether the largest come first unless the order is reversed. */
  readonly descends?: boolean;
  /** Whether it looks at a record's text. */
  readonly readsText?: boolean;
}

/** Compares records by the number at a place in them. */
export function byNumber(place: number): Compare {
  return (a, aAt, b, bAt) => a.numbers[aAt + place]! - b.numbers[bAt + place]!;
}

/** Gives the first `limit` records in some order, in bounded memory. Many are merged from sorted runs on disk. */
export class Ranking implements RecordSink {
  /** How many records it has been given. */
  count = 0;
  readonly #compare: Compare;
  readonly #readsText: boolean;
  readonly #limit: number;
  #records: Records;
  #spare: Records;
  /** A record that has `limit` records at or before it, so that none behind it is wanted. */
  readonly #cutoff: Records;
  #spilled: { spill: Spill; pages: Records } | undefined;

  /** No two records may tie in `compare`. */
  constructor(
    layout: RecordLayout,
    compare: Compare,
    { limit = Infinity, capacity = HELD_RECORDS, readsText = true } = {},
  ) {
    this.#readsText = readsText;
    this.#compare = compare;
    this.#limit = limit;
    // With a small limit, sorting early and often finds a cutoff that most records then fail.
    const heldCount = Math.max(2, Math.min(capacity, limit * 2 + BATCH_RECORDS));
    this.#records = new Records(layout, heldCount);
    this.#spare = new Records(layout, heldCount);
    this.#cutoff = new Records(layout, 1);
  }

  addAll(from: Records): void {
    for (let at = 0; at < from.end; at += from.lengthAt(at)) this.add(from, at);
  }

  add(from: Records, at: number): void {
    this.count++;
    if (this.#isBeyondLimit(from, at)) return;
    this.#records.push(from, at);
    if (!this.#records.full) return;
    this.#sort();
    if (this.#records.end * 2 > this.#records.numbers.length) this.#spill();
  }

  addWithoutText(from: Records, at: number): boolean {
    if (this.#readsText || !this.#isBeyondLimit(from, at)) return false;
    this.count++;
    return true;
  }

  /** The records in order. Each batch is valid until the next. */
  async *batches(pause: Pause): AsyncGenerator<Records, void> {
    this.#sort();
    if (this.#spilled) this.#spill();
    await this.#spilled?.spill.merge(pause);
    const { spill, pages } = this.#spilled ?? { pages: this.#records };
    const batch = new Records(pages.layout, BATCH_RECORDS), count = Math.min(this.count, this.#limit);
    for (let rank = 0, at = 0; rank < count; batch.end = 0) {
      await pause();
      for (; rank < count && !batch.full; rank++, at += pages.lengthAt(at)) {
        if (spill?.next()) at = spill.at >> 3;
        batch.push(pages, at);
      }
      yield batch;
    }
  }

  /** Gives up the temporary file. */
  close(): void {
    this.#spilled?.spill.close();
  }

  #isBeyondLimit(from: Records, at: number): boolean {
    return this.#limit === 0 || (this.#cutoff.end > 0 && this.#compare(from, at, this.#cutoff, 0) > 0);
  }

  /** Puts the records in memory in order, and drops those beyond the limit. */
  #sort(): void {
    const records = this.#records, sorted = this.#spare, places = sortedPlaces(records, this.#compare);
    sorted.end = 0;
    for (const at of places.subarray(0, this.#limit)) sorted.push(records, at);
    if (this.#limit > 0 && places.length >= this.#limit) {
      this.#cutoff.end = 0;
      this.#cutoff.push(records, places[this.#limit - 1]!);
    }
    [this.#records, this.#spare] = [sorted, records];
  }

  #spill(): void {
    // Runs are read back only when all are written, and by then neither buffer is needed for sorting.
    this.#spilled ??= { pages: this.#spare, spill: spillOf(this.#spare, this.#compare) };
    this.#spilled.spill.append(this.#records.stored);
    this.#spilled.spill.endRun();
    this.#records.end = 0;
  }
}

/** The places of the records in order. This merge sort can inline `compare`, which an array's own sort must call. */
function sortedPlaces(records: Records, compare: Compare): Int32Array {
  const sort = (from: Int32Array, to: Int32Array, start: number, end: number): void => {
    const middle = start + end >> 1;
    if (middle - start > 1) sort(to, from, start, middle);
    if (end - middle > 1) sort(to, from, middle, end);
    for (let at = start, a = start, b = middle; at < end; at++) {
      to[at] = from[b === end || (a < middle && compare(records, from[a]!, records, from[b]!) < 0) ? a++ : b++]!;
    }
  };
  const places = new Int32Array(records.end / records.layout.width | 0);
  let count = 0;
  for (let at = 0; at < records.end; at += records.lengthAt(at)) places[count++] = at;
  sort(places.slice(), places, 0, count);
  return places.subarray(0, count);
}

/** A spill of records that are read back through `pages`. Its places count in bytes. */
export function spillOf(pages: Records, compare: Compare, keyAt?: (at: number) => number): Spill {
  return new Spill(pages.bytes, {
    headBytes: pages.longest * 8,
    lengthAt: (at) => pages.lengthAt(at >> 3) * 8,
    keyAt,
    compare: (a, b) => compare(pages, a >> 3, pages, b >> 3),
  });
}
