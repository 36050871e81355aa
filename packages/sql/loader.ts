import type { Database, Statement } from "@capseek/index";

/** Each call into SQLite costs as much as several rows. */
const ROWS_AT_ONCE = 128;

/** Fills some columns of a table, many rows to a statement. */
export class Loader {
  /** How many rows have been added since it was cleared. */
  count = 0;
  readonly #database: Database;
  readonly #table: string;
  readonly #columns: readonly string[];
  readonly #values: unknown[];
  #many: Statement | undefined;
  #one: Statement | undefined;
  #filled = 0;

  constructor(database: Database, table: string, columns: readonly string[]) {
    this.#database = database;
    this.#table = table;
    this.#columns = columns;
    this.#values = new Array(ROWS_AT_ONCE * columns.length).fill(null);
  }

  /** Adds a row, from a function for each column. */
  add<Item>(item: Item, readers: readonly ((item: Item) => unknown)[]): void {
    const values = this.#values;
    let filled = this.#filled;
    for (let at = 0; at < readers.length; at++) values[filled++] = readers[at]!(item) ?? null;
    this.count++;
    this.#filled = filled % values.length;
    if (this.#filled === 0) (this.#many ??= this.#prepare(ROWS_AT_ONCE)).run(values);
  }

  /** Puts the rows that wait into the table. */
  flush(): void {
    for (let at = 0; at < this.#filled; at += this.#columns.length) {
      (this.#one ??= this.#prepare(1)).run(this.#values.slice(at, at + this.#columns.length));
    }
    this.#filled = 0;
  }

  /** Empties the table. */
  clear(): void {
    this.#database.exec(`DELETE FROM ${this.#table}`);
    this.count = 0;
  }

  #prepare(rows: number): Statement {
    const row = `(${this.#columns.map(() => "?")})`;
    const columns = this.#columns.map((name) => `"${name}"`);
    return this.#database.prepare(`INSERT INTO ${this.#table} (${columns}) VALUES ${new Array(rows).fill(row)}`);
  }
}

/** A column's definition. Numbers and `protocol` convert what they are compared with; a time may be text, so it cannot. */
export function definitionOf(name: string, isInteger: boolean): string {
  if (name === "number") return "number INTEGER PRIMARY KEY";
  return `"${name}" ${name === "protocol" ? "TEXT COLLATE NOCASE" : isInteger ? "INTEGER" : ""}`;
}
