import { type RecordFormat, Spill } from "@capseek/handlers/spill";
import { type Pause, Rows } from "./rows.ts";

/** How many rows are sorted in memory at once. */
const HELD_ROWS = 2 ** 15;
const BATCH_ROWS = 512;

/** Negative if the first row comes before the second. No two rows may rank the same. */
export type Order = (a: Rows, aAt: number, b: Rows, bAt: number) => number;

/** Gives the first `limit` rows in some order, in bounded memory. Many are merged from sorted runs on disk. */
export class Ranking {
  /** How many rows it has been given. */
  count = 0;
  readonly #order: Order;
  readonly #limit: number;
  readonly #capacity: number;
  #rows: Rows;
  #spare: Rows;
  /** A row that has `limit` rows at or before it, so that none behind it is wanted. */
  readonly #cutoff: Rows;
  #spilled: { spill: Spill; pages: Rows } | undefined;

  constructor(width: number, order: Order, { limit = Infinity, capacity = HELD_ROWS } = {}) {
    this.#order = order;
    this.#limit = limit;
    // With a small limit, sorting early and often finds a cutoff that most rows then fail.
    this.#capacity = Math.min(capacity, limit * 2 + BATCH_ROWS);
    this.#rows = new Rows(width, this.#capacity);
    this.#spare = new Rows(width, this.#capacity);
    this.#cutoff = new Rows(width, 1);
  }

  add(from: Rows): void {
    for (let at = 0; at < from.end; at += from.width) this.addRow(from, at);
  }

  addRow(from: Rows, at: number): void {
    this.count++;
    if (this.#limit === 0 || (this.#cutoff.full && this.#order(from, at, this.#cutoff, 0) > 0)) return;
    this.#rows.push(from, at);
    if (!this.#rows.full) return;
    this.#sort();
    if (this.#limit * 2 > this.#capacity) this.#spill();
  }

  /** The rows in order. Each batch is valid until the next. */
  async *batches(pause: Pause): AsyncGenerator<Rows, void> {
    this.#sort();
    if (this.#spilled) this.#spill();
    await this.#spilled?.spill.merge(pause);
    const { spill, pages } = this.#spilled ?? { pages: this.#rows };
    const batch = new Rows(pages.width, BATCH_ROWS), count = Math.min(this.count, this.#limit);
    for (let rank = 0; rank < count; batch.end = 0) {
      await pause();
      for (; rank < count && !batch.full; rank++) batch.push(pages, spill?.next() ? spill.at / 8 : rank * pages.width);
      yield batch;
    }
  }

  /** Gives up the temporary file. */
  close(): void {
    this.#spilled?.spill.close();
  }

  /** Puts the rows in memory in order, and drops those beyond the limit. */
  #sort(): void {
    const rows = this.#rows, sorted = this.#spare, { width } = rows;
    const places = sortedPlaces(rows, this.#order);
    sorted.end = 0;
    sorted.gather(rows, places.subarray(0, this.#limit));
    if (sorted.end > 0 && places.length >= this.#limit) {
      this.#cutoff.end = 0;
      this.#cutoff.push(sorted, sorted.end - width);
    }
    [this.#rows, this.#spare] = [sorted, rows];
  }

  #spill(): void {
    if (!this.#spilled) {
      const pages = new Rows(this.#rows.width, Math.max(2, this.#capacity)), order = this.#order;
      this.#spilled = { pages, spill: spillOf(pages, { compare: (a, b) => order(pages, a >> 3, pages, b >> 3) }) };
    }
    this.#spilled.spill.append(this.#rows.bytes);
    this.#spilled.spill.endRun();
    this.#rows.end = 0;
  }
}

/** The places of the rows in order. This merge sort can inline `order`, which an array's own sort must call. */
function sortedPlaces(rows: Rows, order: Order): Int32Array {
  const count = rows.end / rows.width | 0;
  const sort = (from: Int32Array, to: Int32Array, start: number, end: number): void => {
    const middle = start + end >> 1;
    if (middle - start > 1) sort(to, from, start, middle);
    if (end - middle > 1) sort(to, from, middle, end);
    for (let at = start, a = start, b = middle; at < end; at++) {
      to[at] = from[b === end || (a < middle && order(rows, from[a]!, rows, from[b]!) < 0) ? a++ : b++]!;
    }
  };
  const places = new Int32Array(count);
  for (let row = 0; row < count; row++) places[row] = row * rows.width;
  sort(places.slice(), places, 0, count);
  return places;
}

/** A spill of rows that are read back through `pages`. Its places count in bytes. */
export function spillOf(pages: Rows, order: Pick<RecordFormat, "keyAt" | "compare">): Spill {
  const headBytes = pages.width * 8;
  return new Spill(new Uint8Array(pages.numbers.buffer), { headBytes, lengthAt: () => headBytes, ...order });
}
