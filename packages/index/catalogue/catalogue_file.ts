import fs from "node:fs";
import { dirname } from "node:path";
import { CaptureError, messageOf } from "@capseek/codec";
import { attempt, errnoOf } from "@capseek/handlers";
import { type FeatureSpec, isBaseFeature } from "../feature.ts";
import { checksum } from "../storage/checksum.ts";
import type { Database, OpenDatabase, Statement } from "../storage/sqlite.ts";
import type { Entry } from "./entry.ts";

/** "CpSc": tells a catalogue from any other database. */
const APPLICATION_ID = 0x43705363;
const VERSION = 1;

const DIGEST_COLUMNS = "(name TEXT PRIMARY KEY, digest BLOB, checksum INTEGER)";

const SCHEMA = `
  CREATE TABLE files (name TEXT PRIMARY KEY, identity TEXT, facts TEXT, details TEXT, has_digest INTEGER, checksum INTEGER);
  CREATE TABLE digests ${DIGEST_COLUMNS};
  PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${VERSION}`;

type Row = [name: string, identity: string, facts: string, details: string, hasDigest: number, checksum: number];

function checksumOf(values: readonly unknown[]): number {
  return values.reduce<number>(checksum, VERSION);
}

function entryIn(row: Row): Entry | undefined {
  if (row[5] !== checksumOf(row.slice(0, 5))) return undefined;
  const [, identity, facts, details, hasDigest] = row;
  return { identity: JSON.parse(identity), facts: JSON.parse(facts), details, hasDigest: hasDigest > 0 };
}

/** One catalogue on disk. Like an index it is a cache, so whatever cannot be read from it is simply not known. */
export class CatalogueFile {
  readonly path: string;
  readonly #open: OpenDatabase;
  readonly #features: readonly FeatureSpec[];
  /** The connection for reading, and the statements that have been prepared on it. */
  #database: Database | undefined;
  readonly #statements = new Map<string, Statement>();

  constructor(path: string, open: OpenDatabase, features: readonly FeatureSpec[]) {
    this.path = path;
    this.#open = open;
    this.#features = features;
  }

  /** Every sound entry, by its file's name. */
  load(): Map<string, Entry> {
    const entries = new Map<string, Entry>();
    this.#read("SELECT * FROM files", (statement) => {
      for (const row of statement.raw().iterate() as Iterable<Row>) {
        const entry = entryIn(row);
        if (entry) entries.set(row[0], entry);
      }
    });
    return entries;
  }

  /** One file's entry, if it is there and sound. */
  entryOf(name: string): Entry | undefined {
    const row = this.#read("SELECT * FROM files WHERE name = ?", (statement) => statement.raw().get(name) as Row);
    return row && entryIn(row);
  }

  names(): string[] {
    return this.#read("SELECT name FROM files", (statement) => statement.pluck().all() as string[]) ?? [];
  }

  /** A file's digest, if the one here is still that of the entry. */
  digestOf(name: string, { identity }: Entry, { digest: { table } }: FeatureSpec): Uint8Array | undefined {
    const query = `SELECT digest, checksum FROM ${table} WHERE name = ?`;
    const row = this.#read(query, (statement) => statement.raw().get(name) as [Uint8Array, number]);
    return row && row[1] === checksumOf([name, JSON.stringify(identity), row[0]]) ? row[0] : undefined;
  }

  /** Stores entries, and removes those that are `undefined`. Throws a `CaptureError` if that cannot be done. */
  save(changes: ReadonlyMap<string, Entry | undefined>, { isPrivate }: { isPrivate: boolean }): void {
    this.close();
    for (let replaced = false;; replaced = true) {
      try {
        this.#create(isPrivate);
        return this.#write(changes);
      } catch (cause) {
        if (cause instanceof CaptureError) throw cause;
        const code = errnoOf(cause) ?? "";
        if (!replaced && /^SQLITE_(CORRUPT|NOTADB|ERROR)/.test(code)) {
          attempt(
            `replace ${this.path}`,
            () => ["-journal", ""].map((end) => fs.rmSync(this.path + end, { force: true })),
          );
          continue;
        }
        const kind = /BUSY|LOCKED/.test(code) ? "LOCKED" : /READONLY|CANTOPEN|PERM/.test(code) ? "ACCESS_DENIED" : "IO";
        throw new CaptureError(kind, `Cannot write the catalogue ${this.path}: ${messageOf(cause)}`, { cause });
      }
    }
  }

  /** Gives up the descriptor. It is opened again when needed. */
  close(): void {
    this.#database?.close();
    this.#database = undefined;
    this.#statements.clear();
  }

  /** It tells of hosts and times, so only its owner may read it unless everyone may read the captures. */
  #create(isPrivate: boolean): void {
    const { path } = this;
    attempt(`create the catalogue ${path}`, () => {
      fs.mkdirSync(dirname(path), { recursive: true, mode: isPrivate ? 0o700 : 0o777 });
      const stats = fs.lstatSync(path, { throwIfNoEntry: false });
      if (!stats) fs.closeSync(fs.openSync(path, "a", isPrivate ? 0o600 : 0o666));
      else if (!stats.isFile()) {
        throw new CaptureError("EXISTS", `Cannot write the catalogue ${path}: it is not a file`);
      } else if (isPrivate && stats.mode & 0o077) fs.chmodSync(path, 0o600);
    });
  }

  #write(changes: ReadonlyMap<string, Entry | undefined>): void {
    const [database, features] = [this.#open(this.path), this.#features];
    try {
      database.exec("PRAGMA synchronous = NORMAL");
      database.transaction(() => {
        if (database.prepare("SELECT count(*) FROM sqlite_schema").pluck().get() === 0) database.exec(SCHEMA);
        if (!isOurs(database)) {
          throw new CaptureError(
            "EXISTS",
            `Cannot write the catalogue ${this.path}: it is of another release or program`,
          );
        }
        const tables = features.map(({ digest }) => digest.table);
        // The catalogue of a release without some feature lacks its table, and such a release leaves the table alone.
        for (const table of tables) database.exec(`CREATE TABLE IF NOT EXISTS ${table} ${DIGEST_COLUMNS}`);
        const removals = ["files", ...tables].map((table) => database.prepare(`DELETE FROM ${table} WHERE name = ?`));
        const putFile = database.prepare("INSERT INTO files VALUES (?, ?, ?, ?, ?, ?)");
        const putDigests = tables.map((table) => database.prepare(`INSERT INTO ${table} VALUES (?, ?, ?)`));
        for (const [name, entry] of changes) {
          for (const removal of removals) removal.run(name);
          if (!entry) continue;
          const { facts, details, digests = {} } = entry;
          const identity = JSON.stringify(entry.identity);
          const hasDigest = features.some((feature) => isBaseFeature(feature) && digests[feature.name]);
          const values = [name, identity, JSON.stringify(facts), details, hasDigest ? 1 : 0];
          putFile.run(...values, checksumOf(values));
          for (const [at, bytes] of features.map((feature) => digests[feature.name]).entries()) {
            if (bytes) putDigests[at]!.run(name, bytes, checksumOf([name, identity, bytes]));
          }
        }
      }).immediate();
    } finally {
      database.close();
    }
  }

  /** Gives `undefined` if the catalogue is missing, damaged or not ours. */
  #read<Result>(query: string, work: (statement: Statement) => Result): Result | undefined {
    try {
      if (!this.#database && fs.existsSync(this.path)) {
        this.#database = this.#open(this.path, { readonly: true });
        if (!isOurs(this.#database)) this.close();
      }
      if (!this.#database) return undefined;
      if (!this.#statements.has(query)) this.#statements.set(query, this.#database.prepare(query));
      return work(this.#statements.get(query)!);
    } catch (error) {
      if (!errnoOf(error)?.startsWith("SQLITE_")) throw error;
      this.close();
      return undefined;
    }
  }
}

function isOurs(database: Database): boolean {
  const pragma = (name: string): unknown => database.prepare(`PRAGMA ${name}`).pluck().get();
  return pragma("application_id") === APPLICATION_ID && pragma("user_version") === VERSION;
}
