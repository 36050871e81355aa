import { SECOND_NS } from "@capseek/codec";

/** Shows a time, with nine decimals. */
export type TimeFormatter = (ns: bigint | null) => string;

/** Takes the cells of a table's rows, piece by piece. */
export interface Cells {
  text(text: string): Cells;
  /** A whole number that is not negative. */
  number(number: number): Cells;
  time(ns: bigint | null, format: TimeFormatter): Cells;
  /** Ends a cell, and after the last column its row. */
  end(): Cells;
}

/** Which columns are right-aligned, and how wide each is. */
export interface Columns {
  readonly right: readonly boolean[];
  readonly widths: readonly number[];
}

const SPACE = 0x20, NEWLINE = 0x0a, ZERO = 0x30;

/** The spaces between two columns. */
const GAP = 2;

/** One very long cell makes every line as long, and a batch of those is not worth holding. */
const MAX_BYTES = 2 ** 22;

/**
 * Lays out rows straight into bytes, which is several times quicker than padding and joining strings. It can do so
 * only for ASCII that fits the columns.
 */
export class LineBuffer implements Cells {
  readonly #right: readonly boolean[];
  readonly #widths: readonly number[];
  /** Holds spaces beyond what is written, so that padding is only skipped. */
  #bytes = new Uint8Array(0);
  #at = 0;
  #cellAt = 0;
  /** Where the last cell that is not empty ends. */
  #textEnd = 0;
  #column = 0;
  #fits = true;
  #view = new DataView(this.#bytes.buffer);
  /** The last time that was formatted in this batch: its second, and where its text and its decimals are. */
  #second: { startNs: bigint; endNs: bigint; at: number; length: number; decimalsAt: number } | undefined;

  /** The widths may grow between batches. */
  constructor(right: readonly boolean[], widths: readonly number[]) {
    this.#right = right;
    this.#widths = widths;
  }

  /** The lines for some items, valid until the next call; `undefined` if they cannot be made here. */
  linesOf<Item>(items: readonly Item[], write: (item: Item, cells: Cells) => void): Uint8Array | undefined {
    const room = items.length * this.#widths.reduce((sum, width) => sum + width + GAP, 0);
    if (room > MAX_BYTES) return undefined;
    if (this.#bytes.length < room) this.#view = new DataView((this.#bytes = new Uint8Array(room * 2)).buffer);
    this.#bytes.fill(SPACE, 0, room);
    this.#at =
      this.#cellAt =
      this.#textEnd =
      this.#column =
        0;
    this.#fits = true;
    this.#second = undefined;
    for (let at = 0; at < items.length && this.#fits; at++) write(items[at]!, this);
    return this.#fits ? this.#bytes.subarray(0, this.#at) : undefined;
  }

  text(text: string): this {
    const bytes = this.#bytes, at = this.#at, { length } = text;
    let bits = 0;
    for (let index = 0; index < length; index++) bits |= bytes[at + index] = text.charCodeAt(index);
    if (bits > 0x7f) this.#fits = false;
    this.#at = at + length;
    return this;
  }

  number(number: number): this {
    if (number > 0x7fffffff) return this.text(String(number));
    const bytes = this.#bytes;
    let at = this.#at + 1, rest = number | 0;
    for (let power = 10; power <= rest; power *= 10) at++;
    this.#at = at;
    do bytes[--at] = ZERO + rest % 10; while ((rest = rest / 10 | 0) > 0);
    return this;
  }

  /** A time in the same second as the one before is a copy of that one with other decimals. Its column is left-aligned. */
  time(ns: bigint | null, format: TimeFormatter): this {
    const second = this.#second, at = this.#at, bytes = this.#bytes, view = this.#view;
    if (!second || ns === null || ns < second.startNs || ns >= second.endNs || !this.#fits) {
      const text = format(ns), decimalsAt = text.indexOf(".") + 1;
      if (ns !== null && ns >= 0n && decimalsAt > 0) {
        const startNs = ns - ns % SECOND_NS;
        this.#second = { startNs, endNs: startNs + SECOND_NS, at, length: text.length, decimalsAt };
      }
      return this.text(text);
    }
    const { length, decimalsAt } = second;
    let done = 0;
    for (; done + 4 <= length; done += 4) view.setInt32(at + done, view.getInt32(second.at + done, true), true);
    for (; done < length; done++) bytes[at + done] = bytes[second.at + done]!;
    let rest = Number(ns - second.startNs) | 0;
    for (let place = at + decimalsAt + 8; place >= at + decimalsAt; place--, rest = rest / 10 | 0) {
      bytes[place] = ZERO + rest % 10;
    }
    this.#at = at + length;
    return this;
  }

  end(): this {
    const bytes = this.#bytes, start = this.#cellAt, column = this.#column;
    const stop = start + this.#widths[column]!, spare = stop - this.#at;
    if (spare < 0) this.#fits = false;
    else if (this.#at > start) {
      const shift = this.#right[column] ? spare : 0;
      for (let at = this.#at - 1; shift > 0 && at >= start; at--) {
        bytes[at + shift] = bytes[at]!;
        bytes[at] = SPACE;
      }
      this.#textEnd = this.#at + shift;
    }
    if (++this.#column < this.#widths.length) this.#at = this.#cellAt = stop + GAP;
    else this.#endLine();
    return this;
  }

  #endLine(): void {
    let at = this.#textEnd;
    while (this.#bytes[at - 1] === SPACE) at--;
    this.#bytes[at] = NEWLINE;
    this.#at = this.#cellAt = this.#textEnd = at + 1;
    this.#column = 0;
  }
}

/** The cells that `write` gives for an item, as strings. */
export function rowOf<Item>(item: Item, write: (item: Item, cells: Cells) => void): string[] {
  const row = new StringCells();
  write(item, row);
  return row.cells;
}

class StringCells implements Cells {
  readonly cells: string[] = [];
  #cell = "";

  text(text: string): this {
    this.#cell += text;
    return this;
  }

  number(number: number): this {
    return this.text(String(number));
  }

  time(ns: bigint | null, format: TimeFormatter): this {
    return this.text(format(ns));
  }

  end(): this {
    this.cells.push(this.#cell);
    this.#cell = "";
    return this;
  }
}
