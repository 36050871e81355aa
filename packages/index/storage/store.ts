import { CaptureError, type ErrorCode } from "@capseek/codec";
import { checksum } from "./checksum.ts";
import { type AnyTable, type Table, Tables } from "./schema.ts";

/** The index contradicts itself or the capture. It is caught, and the index is built anew. */
export class BadIndex extends CaptureError {
  constructor(problem: string, cause?: unknown, code: ErrorCode = "CHANGED") {
    super(code, `Cannot use the index: ${problem}`, { cause });
  }
}

/** Another program holds the index. Like a bad one it is caught and done without, but its file is left alone. */
export class LockedIndex extends BadIndex {
  constructor(location: string | undefined, cause?: unknown) {
    super(`${location} is locked by another program`, cause, "LOCKED");
  }
}

/** Where an index's rows are kept. Each row is its values in column order, and then their checksum. A table that has never been written has no rows. */
export interface Storage {
  /** For messages; `undefined` if nothing is kept after closing. */
  readonly location: string | undefined;
  /** If so, any lookup may throw `PageNotFetched`, and nothing can be changed. */
  readonly remote?: boolean;
  /** If so, it is a file that must be left as it is, and every change fails. */
  readonly readOnly?: boolean;
  /** The row with the greatest key that is not above `key`. */
  floor(table: AnyTable, key: number): unknown[] | undefined;
  /** The first `limit` rows with keys from `from` to `to`. */
  range(table: AnyTable, from: number, to: number, limit: number): unknown[][];
  put(table: AnyTable, values: unknown[]): void;
  /** Removes the rows with keys from `from` to `to`. */
  remove(table: AnyTable, from: number, to: number): void;
  /** All of it as the bytes of an index file. */
  serialize?(): Uint8Array;
  /** Removes every row. */
  clear(): void;
  /** Runs `work` with every other writer shut out; all of its changes are kept, or none. */
  transaction<Result>(work: () => Result): Result;
  /** Starts again from an empty file, for when the one in use is beyond reading. */
  replace(): void;
  close(): void;
}

const columnNames = new WeakMap<AnyTable, string[]>();

function namesOf(table: AnyTable): string[] {
  return columnNames.get(table) ?? columnNames.set(table, Object.keys(table.columns)).get(table)!;
}

/** Typed rows, each checked when it is read. */
export class Store {
  readonly storage: Storage;
  /** Goes into every checksum but the state's, so that rows from another build of the index never pass. */
  generation = 0;

  constructor(storage: Storage) {
    this.storage = storage;
  }

  floor<Row>(table: Table<Row>, key: number): Row | undefined {
    const values = this.storage.floor(table, key);
    return values && this.#toRow(table, values);
  }

  /** The row with this key, which must exist. */
  get<Row>(table: Table<Row>, key: number): Row {
    const values = this.storage.floor(table, key);
    if (values?.[0] !== key) throw new BadIndex(`row ${key} of ${table.name} is missing`);
    return this.#toRow(table, values);
  }

  range<Row>(table: Table<Row>, from: number, to: number, limit: number): Row[] {
    return this.storage.range(table, from, to, limit).map((values) => this.#toRow(table, values));
  }

  put<Row>(table: Table<Row>, row: Row): void {
    const values: unknown[] = namesOf(table).map((name) => row[name as keyof Row]);
    values.push(this.#checksum(table, values, values.length));
    this.storage.put(table, values);
  }

  #toRow<Row>(table: Table<Row>, values: unknown[]): Row {
    const names = namesOf(table);
    if (values[names.length] !== this.#checksum(table, values, names.length)) {
      throw new BadIndex(`a row of ${table.name} is damaged`);
    }
    const row: Record<string, unknown> = {};
    for (let at = 0; at < names.length; at++) row[names[at]!] = values[at];
    return row as unknown as Row;
  }

  #checksum(table: AnyTable, values: unknown[], count: number): number {
    let hash = table === Tables.state ? 1 : this.generation;
    for (let at = 0; at < count; at++) hash = checksum(hash, values[at]);
    return hash;
  }
}
