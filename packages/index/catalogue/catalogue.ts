import fs from "node:fs";
import { join, relative } from "node:path";
import process from "node:process";
import { CaptureError, invalid } from "@capseek/codec";
import { attempt, orNothing, pathOf, succeeds } from "@capseek/handlers";
import { CATALOGUE_FOLDER, type LocalFile, localFileAt } from "@capseek/handlers/files";
import type { FeatureSpec } from "../feature.ts";
import { IN_MEMORY, type IndexSettings } from "../index_places.ts";
import { cachePathOf, createIndexFile, isIndexFile, isInProtectedFolder } from "../storage/index_file.ts";
import { loadSqlite, sqliteIsPermitted } from "../storage/sqlite.ts";
import { refuseObstacle, SqliteStorage } from "../storage/sqlite_storage.ts";
import { Store } from "../storage/store.ts";
import { SMALL_CAPTURE_BYTES } from "../stored_index.ts";
import { CatalogueFile } from "./catalogue_file.ts";
import { describes, type Entry, hasNoted } from "./entry.ts";

const CATALOGUE_NAME = "catalogue.sqlite";
const TABLES_NAME = "tables.sqlite";

/** Where a catalogue is kept, and which features it may have digests of. */
export interface CatalogueSettings extends IndexSettings {
  readonly features: readonly FeatureSpec[];
}

/** What is known of the files in one folder, and where that and their indexes are kept. */
export class Catalogue {
  readonly #folder: string;
  readonly #settings: CatalogueSettings;
  /** The places to keep it in, best first. Those that prove unwritable are dropped. */
  readonly #writable: StoragePlace[];
  readonly #readable: StoragePlace[];
  readonly #entries = new Map<string, Entry>();
  readonly #changes = new Map<string, Entry | undefined>();
  /** The entries of each place, until it is known which of them describe their files. */
  #stored: Map<string, Entry>[];
  /** Whether it is worth a folder of its own. One that is there is kept up to date in any case. */
  #wanted: boolean;
  #isPrivate = false;
  #savedIn: string | undefined;
  /** The tables, where no file may be written. */
  #privateTables: Store | undefined;

  private constructor(folder: string, settings: CatalogueSettings, places: StoragePlace[]) {
    this.#folder = folder;
    this.#settings = settings;
    this.#readable = places;
    this.#writable = settings.writeIndex === false ? [] : places.filter(({ isProtected }) => !isProtected);
    this.#stored = places.map(({ file }) => file.load());
    this.#wanted = this.#stored.some(({ size }) => size > 0);
    this.#savedIn = places[this.#stored.findIndex(({ size }) => size > 0)]?.file.path;
    this.release();
  }

  /** Reads a folder's catalogue, if it has one. */
  static async of(folder: string, settings: CatalogueSettings): Promise<Catalogue> {
    const { index } = settings;
    if (index === IN_MEMORY || !sqliteIsPermitted()) return new Catalogue(folder, settings, []);
    const named = indexFolderOf(settings);
    const open = await loadSqlite();
    const beside = join(folder, CATALOGUE_FOLDER);
    const cached = cachePathOf({ name: folder, path: folder }, named);
    // An archive, or a folder in one, has no room for a catalogue.
    const hasRoom = orNothing(() => fs.statSync(folder).isDirectory());
    const places = [named === undefined && hasRoom ? beside : undefined, cached].flatMap((path) =>
      path === undefined ? [] : {
        path,
        file: new CatalogueFile(join(path, CATALOGUE_NAME), open, settings.features),
        isProtected: path === beside &&
          (isInProtectedFolder(beside) || isInProtectedFolder(join(beside, CATALOGUE_NAME))),
        isShared: path === beside,
      }
    );
    return new Catalogue(folder, settings, places);
  }

  /** Where it is stored; `undefined` if nowhere. */
  get path(): string | undefined {
    return this.#savedIn;
  }

  /** Whether a feature has been noted of any file, in which case it is of new files too. */
  hasNoted(feature: FeatureSpec): boolean {
    return [this.#entries, ...this.#stored].some((entries) =>
      [...entries.values()].some((it) => hasNoted(it, feature))
    );
  }

  /** Has it stored from now on. */
  keep(): void {
    if (!this.#wanted) { for (const [name, entry] of this.#entries) this.#changes.set(name, entry); }
    this.#wanted = true;
  }

  /** The entry for a file, if there is one that describes it as it is now. */
  entryFor(name: string, { identity, mode }: LocalFile): Entry | undefined {
    this.#isPrivate ||= (mode & 0o004) === 0;
    const known = this.#entries.get(name);
    if (known && describes(known, identity)) return known;
    const found = this.#stored.map((entries) => entries.get(name)).filter((it) => it && describes(it, identity));
    const featureCount = (entry: Entry): number => this.#settings.features.filter((it) => hasNoted(entry, it)).length;
    const [entry] = found.sort((a, b) => featureCount(b!) - featureCount(a!));
    if (entry) this.#entries.set(name, entry);
    return entry;
  }

  /** A file's latest entry, whether or not it still holds. */
  latest(name: string): Entry | undefined {
    return this.#entries.get(name);
  }

  digestOf(name: string, entry: Entry, feature: FeatureSpec): Uint8Array | undefined {
    if (entry.digests || !entry.hasDigest) return entry.digests?.[feature.name];
    for (const { file } of this.#readable) {
      const digest = file.digestOf(name, entry, feature);
      if (digest) return digest;
    }
    return undefined;
  }

  /** Notes what a file has been found to be, or without an entry that it is gone. It is stored by `save`. */
  note(name: string, entry: Entry | undefined): void {
    if (entry) this.#entries.set(name, entry);
    else for (const entries of [this.#entries, ...this.#stored]) entries.delete(name);
    this.#changes.set(name, entry);
  }

  /**
   * Forgets the files that are gone, with their indexes. Those that are not in `listed` may just not be asked for. With
   * `isThorough`, it also finds the indexes that have no entry, as that of a file which went while it was indexed.
   */
  prune(listed: ReadonlySet<string>, isThorough = false): void {
    const target = this.#writable[0];
    const stored = target && this.#stored[this.#readable.indexOf(target)];
    const indexed = isThorough && target ? indexedIn(target) : [];
    for (const name of new Set([...stored?.keys() ?? [], ...this.#entries.keys(), ...indexed])) {
      if (listed.has(name) || orNothing(() => localFileAt(join(this.#folder, name)))) continue;
      this.note(name, undefined);
      const index = target && indexIn(target, name);
      if (index && isIndexFile(index)) orNothing(() => fs.rmSync(index));
    }
  }

  /** Stores what has been noted. With `insist`, failing to is an error. */
  save({ insist = false } = {}): void {
    if (!this.#wanted || (this.#changes.size === 0 && !this.#isTooOpen())) return;
    const target = this.#inFirstPlace(insist, (place) => this.#saveIn(place, this.#changes));
    for (const [name, entry] of target ? this.#changes : []) {
      if (entry?.digests) this.#entries.set(name, { ...entry, digests: undefined });
    }
    this.#changes.clear();
  }

  /** Where a file's index is, as `ReadOptions` says it. A small file has none: it is read in a few milliseconds. */
  indexOf(name: string, { path, identity }: LocalFile): { index: string | undefined; writeIndex: boolean } {
    const { index, writeIndex = true } = this.#settings;
    const beside = `${path}.capseek`;
    // Asking whether it exists spares an exception for each of thousands of files.
    if (index === undefined && sqliteIsPermitted() && fs.existsSync(beside) && isIndexFile(beside)) {
      return { index: undefined, writeIndex };
    }
    if (identity.size < SMALL_CAPTURE_BYTES) return { index: IN_MEMORY, writeIndex };
    const [first] = this.#writable;
    const existing = this.#readable.filter((place) => isIndexFile(indexIn(place, name)));
    const known = this.#entries.get(name);
    // An index that cannot be written serves for as long as its file stays the same.
    if (existing[0] && (!first || (!existing.includes(first) && known && describes(known, identity)))) {
      return { index: indexIn(existing[0], name), writeIndex: false };
    }
    this.keep();
    const target = first && existing.includes(first)
      ? first
      : this.#inFirstPlace(false, (place) => fs.existsSync(place.file.path) && mayWrite(place) || this.#saveIn(place));
    return { index: target ? indexIn(target, name) : IN_MEMORY, writeIndex };
  }

  /** Whether a file lacks the index that it should have, as one does that was still small when it was listed. */
  lacksIndex(name: string, local: LocalFile): boolean {
    const { index, writeIndex } = this.indexOf(name, local);
    return writeIndex && index !== undefined && index !== IN_MEMORY && !fs.existsSync(index);
  }

  /** A file's path from its folder. */
  nameOf({ path, folder, name }: LocalFile): string {
    return folder === this.#folder ? name : relative(this.#folder, path);
  }

  /** Whether there is a file at such a path. */
  has(name: string): boolean {
    return orNothing(() => localFileAt(join(this.#folder, name))) !== undefined;
  }

  get hasTables(): boolean {
    return this.#privateTables !== undefined || this.#readable.some((place) => isIndexFile(tablesIn(place)));
  }

  /** Opens the database for the tables of some files, which may lie in other folders. Close it if it has a location. */
  async tables({ create, files }: { create?: boolean; files: readonly LocalFile[] }): Promise<Store | undefined> {
    const existing = this.#readable.filter((place) => isIndexFile(tablesIn(place)));
    if (this.#privateTables || (!create && existing.length === 0)) return this.#privateTables;
    const open = await loadSqlite(), isPrivate = files.some(({ mode }) => (mode & 0o004) === 0);
    const prepare = (place: StoragePlace): void => prepareTables(place, isPrivate || !place.isShared);
    const writable = create ? this.#inFirstPlace(true, prepare) : undefined;
    if (writable && existing[0] && !existing.includes(writable)) {
      // They may know of files that have gone, so they are taken over and not made anew.
      attempt(
        `write the tables ${tablesIn(writable)}`,
        () => fs.copyFileSync(tablesIn(existing[0]!), tablesIn(writable)),
      );
      fs.chmodSync(tablesIn(writable), 0o600);
    }
    // Those in the cache folder were made since the others could not be written.
    const place = writable ?? existing.at(-1);
    if (!place) return this.#privateTables = new Store(new SqliteStorage(open));
    const readOnly = !writable && !(this.#writable.includes(place) && succeeds(() => prepare(place)));
    return new Store(new SqliteStorage(open, { path: tablesIn(place), capture: undefined, readOnly, onLocked() {} }));
  }

  /** Empties the tables. Their file stays, and shows that they are wanted. */
  async clearTables(): Promise<void> {
    const storage = (await this.tables({ files: [] }))?.storage;
    if (storage && !storage.readOnly) storage.replace();
  }

  close(): void {
    this.release();
    this.#privateTables?.storage.close();
  }

  /** Gives up its descriptors. */
  release(): void {
    for (const { file } of this.#readable) file.close();
  }

  #saveIn(place: StoragePlace, changes: ReadonlyMap<string, Entry | undefined> = new Map()): void {
    place.file.save(changes, { isPrivate: this.#isPrivate || !place.isShared });
    this.#savedIn = place.file.path;
  }

  #isTooOpen(): boolean {
    const path = this.#isPrivate ? this.#writable[0]?.file.path : undefined;
    return path !== undefined && process.platform !== "win32" && ((localFileAt(path)?.mode ?? 0) & 0o077) !== 0;
  }

  /** Does `work` in the first place where it succeeds, and returns that. */
  #inFirstPlace(insist: boolean, work: (place: StoragePlace) => unknown): StoragePlace | undefined {
    for (let place; (place = this.#writable[0]); this.#writable.shift()) {
      try {
        work(place);
        return place;
      } catch (error) {
        if (!(error instanceof CaptureError)) throw error;
        const isLast = this.#writable.length === 1;
        if (isLast && (insist || this.#settings.index !== undefined)) throw error;
        // A folder that cannot be written is ordinary; anything else that moves the catalogue is worth knowing.
        const then = isLast ? "it is built for this use only" : "it is kept in the cache folder";
        if (isLast || error.code !== "ACCESS_DENIED") {
          this.#settings.onWarning?.({ code: "INDEX_LOCATION", message: `${error.message}; ${then}` });
        }
      }
    }
    return undefined;
  }
}

/** The folder that the user has named for the indexes of many files, if any. */
export function indexFolderOf({ index }: IndexSettings): string | undefined {
  const named = index === undefined ? undefined : pathOf(index);
  if (index !== undefined && (named === undefined || localFileAt(named))) {
    throw invalid(`Cannot keep the indexes of many files in ${named ?? "a URL"}: expected a folder`);
  }
  return named;
}

/** A folder that holds a catalogue and indexes. */
interface StoragePlace {
  readonly path: string;
  readonly file: CatalogueFile;
  /** It, or the folder of captures that it is in, has no write bit. */
  readonly isProtected: boolean;
  /** It lies with the captures, for everyone who may read those. */
  readonly isShared: boolean;
}

function indexIn({ path }: StoragePlace, name: string): string {
  return join(path, `${name}.capseek`);
}

/** The names of the files that have an index there. */
function indexedIn({ path }: StoragePlace): string[] {
  const names = orNothing(() => fs.readdirSync(path, { recursive: true, encoding: "utf8" })) ?? [];
  return names.flatMap((name) => /^(.+)\.capseek$/s.exec(name)?.[1] ?? []);
}

function tablesIn({ path }: StoragePlace): string {
  return join(path, TABLES_NAME);
}

/** Makes sure that the file of the tables is there and can be written. It repeats names, URLs and some payload. */
function prepareTables(place: StoragePlace, isPrivate: boolean): void {
  const path = tablesIn(place);
  refuseObstacle(path);
  attempt(`write the tables ${path}`, () => {
    fs.mkdirSync(place.path, { recursive: true, mode: isPrivate ? 0o700 : 0o777 });
    createIndexFile(path, undefined, isPrivate ? 0o600 : 0o666);
    for (const it of [place.path, path]) fs.accessSync(it, fs.constants.W_OK);
    if (isPrivate && fs.statSync(path).mode & 0o077) fs.chmodSync(path, 0o600);
  });
}

function mayWrite({ path }: StoragePlace): boolean {
  return succeeds(() => fs.accessSync(path, fs.constants.W_OK));
}
