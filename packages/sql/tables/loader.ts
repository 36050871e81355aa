import type { Database, Statement } from "@capseek/index";
import type { Column, ColumnType, Value } from "@capseek/tables";
import { sqlTime } from "../scratch_database.ts";

/** Each call into SQLite costs as much as several rows. */
const ROWS_AT_ONCE = 128;

/** Fills some columns of a table, many rows to a statement. */
export class Loader<Row> {
  /** How many rows have been added since it was cleared. */
  count = 0;
  readonly #database: Database;
  readonly #table: string;
  readonly #columns: readonly string[];
  readonly #readers: readonly ((row: Row) => Value)[];
  readonly #values: unknown[];
  #many: Statement | undefined;
  #one: Statement | undefined;
  #filled = 0;

  constructor(database: Database, table: string, columns: readonly Column<Row>[]) {
    this.#database = database;
    this.#table = table;
    this.#columns = columns.map(({ name }) => name);
    this.#readers = columns.map(({ type, read }) =>
      type === "time" || type === "duration" ? (row: Row) => sqlTime(read(row) as bigint | null) : read
    );
    this.#values = new Array(ROWS_AT_ONCE * columns.length).fill(null);
  }

  add(row: Row): void {
    const values = this.#values, readers = this.#readers;
    let filled = this.#filled;
    for (let at = 0; at < readers.length; at++) values[filled++] = readers[at]!(row) ?? null;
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

/** Numbers and protocols convert what they are compared with. A time may be text, so it cannot. */
const DECLARED_TYPES: Partial<Record<ColumnType, string>> = {
  protocol: "TEXT COLLATE NOCASE",
  time: "",
  address: "",
  text: "",
  list: "",
};

/** Makes an empty table. The rows are stored in the order of `key`, if there is a column that no two have alike. */
export function createTable(database: Database, table: string, columns: readonly Column<never>[], key?: string): void {
  const definitions = columns.map(({ name, type }) =>
    `"${name}" ${DECLARED_TYPES[type] ?? "INTEGER"} ${name === key ? "PRIMARY KEY" : ""}`
  );
  database.exec(`CREATE TABLE ${table} (${definitions})`);
}
