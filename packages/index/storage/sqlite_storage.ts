import fs from "node:fs";
import { CaptureError, messageOf } from "@capseek/codec";
import { attempt, errnoOf } from "@capseek/handlers";
import { accessOf, confine, createConfined } from "./index_access.ts";
import { createIndexFile, obstacleTo, realPathOf, SIDE_FILES } from "./index_file.ts";
import { type AnyTable, APPLICATION_ID, SCHEMA_VERSION, sqlName, Tables } from "./schema.ts";
import { BUSY_TIMEOUT_MS, type Database, type OpenDatabase, type Statement } from "./sqlite.ts";
import { BadIndex, LockedIndex, type Storage } from "./store.ts";

/** Rows of runs are up to 2 KiB; smaller pages would stay half empty. */
const PAGE_SIZE = 8192;

type Verb = "floor" | "range" | "put" | "remove";

function createTable(table: AnyTable): string {
  const columns = Object.entries(table.columns)
    .map(([name, type], at) => `${sqlName(name)} ${type}${at === 0 ? " PRIMARY KEY" : ""}`);
  return `CREATE TABLE ${table.name} (${columns.join(", ")}, checksum INTEGER);`;
}

function sqlFor(verb: Verb, table: AnyTable): string {
  const names = Object.keys(table.columns);
  const key = sqlName(names[0]!);
  if (verb === "put") return `INSERT OR REPLACE INTO ${table.name} VALUES (${"?, ".repeat(names.length)}?)`;
  if (verb === "remove") return `DELETE FROM ${table.name} WHERE ${key} BETWEEN ? AND ?`;
  // A bare parameter as the limit would make SQLite plan the statement anew each time.
  const where = verb === "floor" ? `<= ? ORDER BY ${key} DESC LIMIT 1` : `BETWEEN ? AND ? ORDER BY ${key} LIMIT ? + 0`;
  return `SELECT * FROM ${table.name} WHERE ${key} ${where}`;
}

/** The index's own tables, those of features included. One that an outside tool has added has no checksums. */
function tablesIn(database: Database): { name: string; sql: string }[] {
  const query = "SELECT name, sql FROM sqlite_schema WHERE type = 'table' AND sql LIKE '%, checksum INTEGER)'";
  return (database.prepare(query).all() as { name: string; sql: string }[]).filter(({ name }) => /^\w+$/.test(name));
}

function copyTables(from: Database, to: Database): void {
  const existing = tablesIn(to).map(({ name }) => name);
  for (const { name, sql } of tablesIn(from)) {
    if (!existing.includes(name)) to.prepare(sql).run();
    const rows = from.prepare(`SELECT * FROM ${name}`).raw().safeIntegers();
    const insert = to.prepare(`INSERT INTO ${name} VALUES (${rows.columns().map(() => "?").join()})`);
    for (const row of rows.iterate()) insert.run(row);
  }
}

/** An index that is kept in a file. */
export interface IndexFile {
  /** It must be an index, or an empty file. */
  readonly path: string;
  /** The local capture, which says who may read the index. */
  readonly capture: string | undefined;
  /** Neither the file nor its folder may be changed. */
  readonly readOnly?: boolean;
  /** Called when waiting for another program's lock has been given up. */
  onLocked(): void;
}

/**
 * An index in a SQLite file, or in a private temporary database. It uses the rollback journal rather than WAL, so that
 * at rest it is one file that can be copied, published or read from a read-only folder.
 */
export class SqliteStorage implements Storage {
  readonly location: string | undefined;
  readonly readOnly: boolean;
  readonly #open: OpenDatabase;
  readonly #file: IndexFile | undefined;
  #database: Database | undefined;
  #statements: Record<string, Statement> = {};
  #closed = false;
  /** A lock is waited for once, and not again for each of the writes that follow. */
  #patient = true;

  constructor(open: OpenDatabase, file?: IndexFile) {
    this.#open = open;
    this.#file = file;
    this.location = file?.path;
    this.readOnly = file?.readOnly ?? false;
  }

  /** A private database with the rows of an index file, or an empty one if that cannot be read at once. */
  static copyOf(open: OpenDatabase, path: string): SqliteStorage {
    const copy = new SqliteStorage(open);
    try {
      copy.#guard(() => {
        const database = copy.#connect();
        const stored = open(realPathOf(path), { readonly: true });
        try {
          stored.exec("PRAGMA busy_timeout = 0; BEGIN");
          if (stored.prepare("PRAGMA user_version").pluck().get() !== SCHEMA_VERSION) return;
          database.transaction(() => copyTables(stored, database))();
        } finally {
          stored.close();
        }
      });
    } catch (error) {
      copy.#disconnect();
      if (!(error instanceof CaptureError)) throw error;
    }
    return copy;
  }

  floor(table: AnyTable, key: number): unknown[] | undefined {
    return this.#guard(() => this.#statement("floor", table)?.get(key) as unknown[] | undefined);
  }

  range(table: AnyTable, from: number, to: number, limit: number): unknown[][] {
    return this.#guard(() => this.#statement("range", table)?.all(from, to, limit) as unknown[][] ?? []);
  }

  put(table: AnyTable, values: unknown[]): void {
    this.#statement("put", table)!.run(values);
  }

  remove(table: AnyTable, from: number, to: number): void {
    this.#statement("remove", table)?.run(from, to);
  }

  serialize(): Uint8Array {
    return this.#guard(() => this.#connect().serialize());
  }

  clear(): void {
    const database = this.#connect();
    database.exec(tablesIn(database).map(({ name }) => `DELETE FROM ${name};`).join(""));
  }

  transaction<Result>(work: () => Result): Result {
    this.#checkWritable();
    try {
      // With any lesser lock, each statement that overflows the cache would wait for readers anew.
      return this.#guard(() => this.#connect().transaction(() => (this.#openJournal(), work())).exclusive());
    } catch (error) {
      // A table that the transaction made is gone again.
      this.#statements = {};
      throw error;
    }
  }

  replace(): void {
    this.#checkWritable();
    this.#disconnect();
    if (!this.#file) return;
    const { path, capture } = this.#file;
    refuseObstacle(path);
    const real = realPathOf(path);
    const mode = fs.statSync(real, { throwIfNoEntry: false })?.mode ?? 0o600;
    attempt(
      `replace the index ${path}`,
      () => [...SIDE_FILES, ""].forEach((suffix) => fs.rmSync(real + suffix, { force: true })),
    );
    createIndexFile(real, capture, mode & 0o666 | 0o600);
  }

  close(): void {
    this.#closed = true;
    this.#disconnect();
  }

  #checkWritable(): void {
    if (!this.readOnly) return;
    throw new StorageFailure("ACCESS_DENIED", `Cannot write the index ${this.location}: it is open for reading only`);
  }

  /** SQLite gives a journal the mode of the index but the group of the process, so we make the journal for it. */
  #openJournal(): void {
    const access = this.location === undefined ? undefined : accessOf(this.location, this.location);
    if (!access || (access.mode >> 3 & 0o4) === (access.mode & 0o4)) return;
    const journal = `${realPathOf(this.location!)}-journal`;
    try {
      createConfined(journal, access);
    } catch {
      // Either it is there already, or SQLite is about to fail in the same way.
    }
    // A write that changes nothing has SQLite take the journal over, and delete it at the end.
    this.#connect().exec(`PRAGMA user_version = ${SCHEMA_VERSION}`);
    confine(journal, access);
  }

  #disconnect(): void {
    this.#database?.close();
    this.#database = undefined;
    this.#statements = {};
  }

  /** A feature's table is made when it is first written; until then there is no statement to read it. */
  #statement(verb: Verb, table: AnyTable): Statement | undefined {
    const known = this.#statements[verb + table.name];
    if (known) return known;
    const database = this.#connect();
    const isCore = Object.values<AnyTable>(Tables).includes(table);
    if (!isCore && !tablesIn(database).some(({ name }) => name === table.name)) {
      if (verb !== "put") return undefined;
      database.exec(createTable(table));
    }
    const statement = database.prepare(sqlFor(verb, table));
    return this.#statements[verb + table.name] = statement.reader ? statement.raw() : statement;
  }

  #connect(): Database {
    if (this.#database) return this.#database;
    if (this.#closed) throw new CaptureError("CLOSED", "Cannot use the index: the capture is closed");
    const database = this.#open(this.location === undefined ? "" : realPathOf(this.location), {
      readonly: this.readOnly,
    });
    try {
      const version = (): unknown => database.prepare("PRAGMA user_version").pluck().get();
      if (!this.#patient) database.exec("PRAGMA busy_timeout = 0");
      database.exec(`PRAGMA page_size = ${PAGE_SIZE}; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -2000`);
      if (version() === 0) {
        const create = `${Object.values(Tables).map(createTable).join("")}
          PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${SCHEMA_VERSION}`;
        database.transaction(() => version() === 0 && database.exec(create)).immediate();
      }
      if (version() !== SCHEMA_VERSION) throw new BadIndex(`its schema version is ${version()}`);
      if (this.#patient && !this.readOnly) leaveWal(database);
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
      if (/BUSY|LOCKED|PROTOCOL/.test(code)) {
        this.#patient = false;
        this.#database?.exec("PRAGMA busy_timeout = 0");
        this.#file?.onLocked();
        throw new LockedIndex(this.location, cause);
      }
      const kind = /FULL/.test(code) ? "DISK_FULL" : /READONLY|CANTOPEN|PERM/.test(code) ? "ACCESS_DENIED" : "IO";
      throw new StorageFailure(kind, `Cannot write the index ${this.location ?? ""}: ${messageOf(cause)}`, { cause });
    }
  }
}

/** Goes back to the rollback journal if another tool has switched to WAL, which SQLite remembers in the file. */
function leaveWal(database: Database): void {
  if (database.prepare("PRAGMA journal_mode").pluck().get() !== "wal") return;
  try {
    database.exec("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE");
  } catch {
    // That tool still has the index open, or we may not write to it. It works as it is.
  }
  database.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}`);
}

/** Throws if an index at `path` would destroy a file that is not ours. */
export function refuseObstacle(path: string): void {
  const obstacle = obstacleTo(path);
  if (obstacle === undefined) return;
  const problem = obstacle === path
    ? "a file is there that is not a capseek index"
    : `SQLite would overwrite ${obstacle}, which is not a capseek index's`;
  throw new StorageFailure("EXISTS", `Cannot write the index ${path}: ${problem}`);
}

/** The place where the index is kept does not work; another may. */
export class StorageFailure extends CaptureError {}
