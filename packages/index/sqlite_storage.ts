import fs from "node:fs";
import { resolve } from "node:path";
import { CaptureError, messageOf } from "@capseek/codec";
import { attempt, errnoOf } from "@capseek/handlers";
import { createIndexFile } from "./index_file.ts";
import { APPLICATION_ID, COLUMNS, SCHEMA_VERSION, sqlName, type TableName } from "./schema.ts";
import type { Database, OpenDatabase, Statement } from "./sqlite.ts";
import { BadIndex, type Storage } from "./store.ts";

/** Rows of runs are up to 2 KiB; smaller pages would stay half empty. */
const PAGE_SIZE = 8192;

const TABLES = Object.keys(COLUMNS) as TableName[];

function createTable(table: TableName): string {
  const columns = Object.entries(COLUMNS[table])
    .map(([name, type], at) => `${sqlName(name)} ${type}${at === 0 ? " PRIMARY KEY" : ""}`);
  return `CREATE TABLE ${sqlName(table)} (${columns.join(", ")}, checksum INTEGER);`;
}

function sqlFor(verb: "floor" | "range" | "put", table: TableName): string {
  const names = Object.keys(COLUMNS[table]);
  const key = sqlName(names[0]!);
  if (verb === "put") return `INSERT OR REPLACE INTO ${sqlName(table)} VALUES (${"?, ".repeat(names.length)}?)`;
  // A bare parameter as the limit would make SQLite plan the statement anew each time.
  const where = verb === "floor" ? `<= ? ORDER BY ${key} DESC LIMIT 1` : `BETWEEN ? AND ? ORDER BY ${key} LIMIT ? + 0`;
  return `SELECT * FROM ${sqlName(table)} WHERE ${key} ${where}`;
}

/**
 * An index in a SQLite file, or in a private temporary database. It uses the rollback journal rather than WAL, so that
 * at rest it is one file that can be copied, published or read from a read-only folder.
 */
export class SqliteStorage implements Storage {
  readonly location: string | undefined;
  readonly #open: OpenDatabase;
  #database: Database | undefined;
  #statements: Record<string, Statement> = {};
  #closed = false;

  /** `path` must be an index, or an empty file. */
  constructor(open: OpenDatabase, path?: string) {
    this.#open = open;
    this.location = path;
  }

  floor(table: TableName, key: number): unknown[] | undefined {
    return this.#guard(() => this.#statement("floor", table).get(key) as unknown[] | undefined);
  }

  range(table: TableName, from: number, to: number, limit: number): unknown[][] {
    return this.#guard(() => this.#statement("range", table).all(from, to, limit) as unknown[][]);
  }

  put(table: TableName, values: unknown[]): void {
    this.#statement("put", table).run(values);
  }

  clear(): void {
    this.#connect().exec(TABLES.map((table) => `DELETE FROM ${sqlName(table)};`).join(""));
  }

  transaction<Result>(work: () => Result): Result {
    return this.#guard(() => this.#connect().transaction(work).immediate());
  }

  replace(): void {
    this.#disconnect();
    const path = this.location;
    if (path === undefined) return;
    const mode = fs.statSync(path, { throwIfNoEntry: false })?.mode;
    attempt(
      `replace the index ${path}`,
      () => [`${path}-journal`, path].forEach((it) => fs.rmSync(it, { force: true })),
    );
    createIndexFile(path, mode);
  }

  close(): void {
    this.#closed = true;
    this.#disconnect();
  }

  #disconnect(): void {
    this.#database?.close();
    this.#database = undefined;
    this.#statements = {};
  }

  #statement(verb: "floor" | "range" | "put", table: TableName): Statement {
    return this.#statements[verb + table] ??= verb === "put"
      ? this.#connect().prepare(sqlFor(verb, table))
      : this.#connect().prepare(sqlFor(verb, table)).raw();
  }

  #connect(): Database {
    if (this.#database) return this.#database;
    if (this.#closed) throw new CaptureError("CLOSED", "Cannot use the index: the capture is closed");
    const database = this.#open(this.location === undefined ? "" : resolve(this.location));
    try {
      const version = (): unknown => database.prepare("PRAGMA user_version").pluck().get();
      database.exec(`PRAGMA page_size = ${PAGE_SIZE}; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -2000`);
      if (version() === 0) {
        const create = `${TABLES.map(createTable).join("")}
          PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${SCHEMA_VERSION}`;
        database.transaction(() => version() === 0 && database.exec(create)).immediate();
      }
      if (version() !== SCHEMA_VERSION) throw new BadIndex(`its schema version is ${version()}`);
    } catch (error) {
      database.close();
      throw error;
    }
    return this.#database = database;
  }

  #guard<Result>(work: () => Result): Result {
    try {
      return work();
    } catch (cause) {
      const code = errnoOf(cause) ?? "";
      if (!code.startsWith("SQLITE_")) throw cause;
      if (/CORRUPT|NOTADB|ERROR$|DBMOVED|MISMATCH|CONSTRAINT/.test(code)) throw new BadIndex(messageOf(cause), cause);
      const kind = /FULL/.test(code)
        ? "DISK_FULL"
        : /READONLY|CANTOPEN|PERM/.test(code)
        ? "ACCESS_DENIED"
        : /BUSY|LOCKED/.test(code)
        ? "LOCKED"
        : "IO";
      throw new StorageFailure(kind, `Cannot write the index ${this.location ?? ""}: ${messageOf(cause)}`, { cause });
    }
  }
}

/** The place where the index is kept does not work; another may. */
export class StorageFailure extends CaptureError {}
