import { type Cells, type Columns, LineBuffer, rowOf } from "./line_buffer.ts";
import { stdout, terminalWidth } from "../terminal.ts";

const room = terminalWidth(1);

/** Output to a file or a pipe is never fitted, and does not pay for loading the code that does it. */
const fitting = room === undefined ? undefined : await import("./fitted_table.ts");

/**
 * Prints aligned columns from rows that come in batches. A column is as wide as its widest cell so far, unless that is
 * too wide for the terminal.
 */
export class Table {
  readonly #titles: readonly string[];
  readonly #right: readonly boolean[];
  readonly #widths: number[];
  readonly #fitted: { print: Table["print"] } | undefined;
  #lines: LineBuffer | undefined;
  #waiting: (readonly string[])[] = [];
  #started = false;

  /** A title that starts with ">" makes its column right-aligned; a first "<" is dropped. Trailing spaces reserve width. */
  constructor(titles: readonly string[]) {
    this.#right = titles.map((title) => title.startsWith(">"));
    this.#titles = titles.map((title) => title.replace(/^[<>]/, "").trimEnd());
    this.#widths = titles.map((title) => title.replace(/^[<>]/, "").length);
    this.#fitted = fitting && new fitting.FittedTable(
      this.#titles.map((title, at) => ({ title, right: this.#right[at]!, reserved: this.#widths[at]! })),
      room!,
    );
  }

  /** Whether it is fitted to a terminal. */
  get isFitted(): boolean {
    return this.#fitted !== undefined;
  }

  /** If it is not fitted. The widths go on growing. */
  get columns(): Columns {
    return { right: this.#right, widths: this.#widths };
  }

  /** Prints rows, after the titles if they are the first. `after` adds lines below a row. */
  print(rows: readonly (readonly string[])[], after?: (index: number) => void): void {
    if (this.#fitted) return this.#fitted.print(rows, after);
    for (const row of rows) row.forEach((cell, at) => this.#widths[at] = Math.max(this.#widths[at]!, cell.length));
    if (!this.#started) this.#printRow(this.#titles);
    this.#started = true;
    rows.forEach((row, index) => {
      this.#printRow(row);
      after?.(index);
    });
  }

  /** Prints what `print` would, and more quickly, for rows that `write` makes. It may be called twice for an item. */
  printEach<Item>(items: readonly Item[], write: (item: Item, cells: Cells) => void): void {
    if (!this.printIfFitting(items, write)) this.print(items.map((item) => rowOf(item, write)));
  }

  /** The quick way alone, which is for ASCII that widens no column. Otherwise it prints nothing, and returns false. */
  printIfFitting<Item>(items: readonly Item[], write: (item: Item, cells: Cells) => void): boolean {
    const lines = this.#started && (this.#lines ??= new LineBuffer(this.#right, this.#widths)).linesOf(items, write);
    if (lines) stdout.bytes(lines);
    return Boolean(lines);
  }

  /** Holds a row back until there are enough to choose the widths by. End with `flush`. */
  add(row: readonly string[]): void {
    if (this.#waiting.push(row) >= 1000) this.flush();
  }

  flush(): void {
    if (this.#waiting.length > 0) this.print(this.#waiting.splice(0));
  }

  #printRow(cells: readonly string[]): void {
    const padded = cells.map((cell, at) =>
      this.#right[at] ? cell.padStart(this.#widths[at]!) : cell.padEnd(this.#widths[at]!)
    );
    stdout.line(padded.join("  ").trimEnd());
  }
}

/** Prints labels and values in two columns. A long value is left whole, for the terminal to wrap. */
export function printFields(fields: readonly (readonly [label: string, value: string])[], indent = ""): void {
  const width = fields.reduce((widest, [label]) => Math.max(widest, label.length), 0);
  for (const [label, value] of fields) stdout.line(`${indent}${label.padEnd(width)}  ${value}`.trimEnd());
}
