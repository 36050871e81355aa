import { ScratchFile } from "@capseek/reader/listing";
import { type Pause, Rows } from "./rows.ts";

/** How many rows are sorted in memory at once. */
const HELD_ROWS = 2 ** 15;
const BATCH_ROWS = 512;
const MIN_PAGE_ROWS = 16;

/** Negative if the first row comes before the second. No two rows may rank the same. */
export type Order = (a: Rows, aAt: number, b: Rows, bAt: number) => number;

/** The bytes of the temporary file that hold one sorted stretch, or what is left of it. */
interface Stretch {
  offset: number;
  readonly end: number;
}

/** Gives the first `limit` rows in some order, in bounded memory. Many are sorted in stretches on disk, and merged. */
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
  #file: ScratchFile | undefined;
  readonly #stretches: Stretch[] = [];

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
    this.count += from.end / from.width;
    if (this.#limit === 0) return;
    for (let at = 0; at < from.end; at += from.width) {
      if (this.#cutoff.full && this.#order(from, at, this.#cutoff, 0) > 0) continue;
      this.#rows.push(from, at);
      if (!this.#rows.full) continue;
      this.#sort();
      if (this.#limit * 2 > this.#capacity) this.#spill();
    }
  }

  /** The rows in order. Each batch is valid until the next. */
  async *batches(pause: Pause): AsyncGenerator<Rows, void> {
    this.#sort();
    const { width } = this.#rows;
    const pageRows = Math.max(MIN_PAGE_ROWS, Math.floor(this.#capacity / (this.#stretches.length + 1)));
    const heads = this.#stretches.map((stretch) => ({ stretch, page: new Rows(width, pageRows), at: 0 }));
    const { default: TinyQueue } = await import("tinyqueue");
    const inMemory = { stretch: { offset: 0, end: 0 }, page: this.#rows, at: 0 };
    const queue = new TinyQueue(
      [...heads.filter(({ stretch, page }) => this.#load(stretch, page)), ...inMemory.page.end > 0 ? [inMemory] : []],
      (a, b) => this.#order(a.page, a.at, b.page, b.at),
    );
    const batch = new Rows(width, BATCH_ROWS);
    for (let left = this.#limit; left > 0 && queue.length > 0; batch.end = 0) {
      await pause();
      for (let head; left > 0 && !batch.full && (head = queue.pop()); left--) {
        batch.push(head.page, head.at);
        if ((head.at += width) === head.page.end) head.at = 0;
        if (head.at > 0 || this.#load(head.stretch, head.page)) queue.push(head);
      }
      yield batch;
    }
  }

  /** Gives up the temporary file. */
  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }

  /** Puts the rows in memory in order, and drops those beyond the limit. */
  #sort(): void {
    const rows = this.#rows, sorted = this.#spare, order = this.#order, { width } = rows;
    const places: number[] = [];
    for (let at = 0; at < rows.end; at += width) places.push(at);
    places.sort((a, b) => order(rows, a, rows, b));
    sorted.end = 0;
    for (let rank = 0; rank < places.length && rank < this.#limit; rank++) sorted.push(rows, places[rank]!);
    if (sorted.end > 0 && places.length >= this.#limit) {
      this.#cutoff.end = 0;
      this.#cutoff.push(sorted, sorted.end - width);
    }
    [this.#rows, this.#spare] = [sorted, rows];
  }

  #spill(): void {
    const offset = this.#stretches.at(-1)?.end ?? 0;
    this.#stretches.push({ offset, end: offset + (this.#file ??= new ScratchFile()).append(this.#rows.bytes) });
    this.#rows.end = 0;
  }

  /** Reads the next page of a stretch. False at its end. */
  #load(stretch: Stretch, page: Rows): boolean {
    page.end = Math.min(page.numbers.length, (stretch.end - stretch.offset) / 8);
    if (page.end > 0) this.#file!.read(page.bytes, stretch.offset);
    stretch.offset += page.end * 8;
    return page.end > 0;
  }
}
