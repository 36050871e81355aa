import fs from "node:fs";
import { dirname } from "node:path";
import { CaptureError } from "@capseek/codec";
import { attempt, openStored, type RemoteOptions, type Source, urlOf } from "@capseek/handlers";
import { cachePathOf, createIndexFile, inspectIndexFile } from "./index_file.ts";
import { Lookup } from "./lookup.ts";
import { PageStorage, withPages } from "./page_storage.ts";
import { loadSqlite, sqliteIsPermitted } from "./sqlite.ts";
import { SqliteStorage, StorageFailure } from "./sqlite_storage.ts";
import { loadState } from "./state.ts";
import { BadIndex, type Storage, Store } from "./store.ts";
import { assess, update, type UpdateOptions } from "./update.ts";

/** The `index` option that keeps the index out of any file. */
export const IN_MEMORY = ":memory:";

/** Smaller captures are indexed in a few milliseconds, so they get an index file only when one is asked for. */
const SMALL_CAPTURE_BYTES = 16 * 2 ** 20;

/** Where one capture's index is kept, and what it is told. */
export interface IndexSettings extends RemoteOptions {
  /** A path, a URL, or {@linkcode IN_MEMORY}. By default `FILE.capseek`, and failing that the user's cache folder. */
  readonly index?: string;
}

/** The index of one open capture: finds a place for it, keeps it up to date, and replaces it when it proves bad. */
export class CaptureIndex {
  /** Set once the index has been brought up to date. */
  lookup: Lookup | undefined;
  readonly #source: Source;
  readonly #settings: IndexSettings;
  #store: Store | undefined;
  #triedPublished = false;

  constructor(source: Source, settings: IndexSettings) {
    this.#source = source;
    this.#settings = settings;
  }

  /** The index file in use; `undefined` if it is in memory or not yet open. */
  get location(): string | undefined {
    return this.#store?.storage.location;
  }

  /** Whether there is an index to use or to continue, as far as can be told without loading SQLite. */
  get exists(): boolean {
    return this.lookup !== undefined ||
      (sqliteIsPermitted() && [...this.#paths()].some((path) => inspectIndexFile(path) === "ours"));
  }

  /** Takes up a stored or a published index if it is current, without scanning or writing. */
  async adoptIfCurrent(): Promise<Lookup | undefined> {
    for (const path of !this.lookup && sqliteIsPermitted() ? this.#paths() : []) {
      if (inspectIndexFile(path) !== "ours") continue;
      if (await this.#adopt(new SqliteStorage(await loadSqlite(), path))) break;
    }
    if (!this.lookup) await this.#adoptPublished();
    return this.lookup;
  }

  /** Builds or extends the index, and returns how many bytes of the capture that took. `keep` insists on a file. */
  async update(options: UpdateOptions & { keep?: boolean }): Promise<number> {
    if (this.#store?.storage.remote) this.close();
    const mayAdopt = !this.#store && !options.rebuild && !options.keep && this.#publishedUrl() !== undefined;
    if (mayAdopt && await this.adoptIfCurrent()) return 0;
    const open = await loadSqlite();
    const wantsFile = options.keep && this.location === undefined && !this.#paths().next().done;
    if (this.#store && !wantsFile) return await this.#updateIn(this.#store, options);

    const explicit = this.#explicitPath() !== undefined;
    const small = !options.keep && !explicit && await this.#isSmall();
    let failure: CaptureError | undefined;
    for (const path of this.#paths()) {
      if (small && inspectIndexFile(path) !== "ours") continue;
      try {
        this.#prepare(path);
        const scanned = await this.#updateIn(new Store(new SqliteStorage(open, path)), options);
        // A folder that cannot be written is ordinary; anything else that moved the index is worth knowing.
        if (failure && failure.code !== "ACCESS_DENIED") this.#warn(`${failure.message}; it is kept in ${path}`);
        return scanned;
      } catch (error) {
        if (explicit || !(error instanceof StorageFailure)) throw error;
        failure ??= error;
      }
    }
    if (failure && options.keep) throw failure;
    if (failure && !small) this.#warn(`${failure.message}; it is built for this use only`);
    return await this.#updateIn(new Store(new SqliteStorage(open)), options);
  }

  /** After `BadIndex`: takes up what another process has built since, or else builds the index anew. */
  async recover(options: UpdateOptions): Promise<void> {
    const { store, state } = this.lookup!;
    let replaced = false;
    try {
      replaced = loadState(store)?.generation !== state.generation;
      if (!replaced) store.storage.replace();
    } catch (error) {
      if (!(error instanceof CaptureError)) throw error;
    }
    this.close();
    await this.update({ ...options, rebuild: !replaced });
  }

  close(): void {
    this.#store?.storage.close();
    this.#store = this.lookup = undefined;
  }

  async #adopt(storage: Storage, doubted?: boolean): Promise<boolean> {
    const store = new Store(storage);
    try {
      const state = await withPages(() => loadState(store));
      if (await assess(this.#source, state, { identity: await this.#source.identity(), doubted }) !== "current") {
        return false;
      }
      store.generation = state!.generation;
      this.lookup = new Lookup(this.#store = store, state!);
      return true;
    } catch (error) {
      if (error instanceof BadIndex || error instanceof StorageFailure) return false;
      throw error;
    } finally {
      if (this.#store !== store) storage.close();
    }
  }

  /** Most servers have no index beside the capture, so only one that was named, or is there but stale, is warned of. */
  async #adoptPublished(): Promise<void> {
    const url = this.#publishedUrl();
    if (!url || this.#triedPublished) return;
    this.#triedPublished = true;
    const named = this.#settings.index !== undefined;
    const { signal, http } = this.#settings;
    const headers = url.origin === this.#source.url?.origin ? http?.headers : undefined;
    let source: Source | undefined;
    try {
      source = await openStored(url, { signal, http: { ...http, headers } });
      const storage = await PageStorage.open(source);
      const [capture, index] = [await this.#source.identity(), storage && await source.identity()];
      const newer = (capture.modified ?? 0) > (index?.modified ?? Infinity);
      if (storage && await this.#adopt(storage, newer)) {
        if (newer) {
          this.#warn(`The capture is newer than its index at ${source.name}, which is used because samples agree`);
        }
        return;
      }
      if (storage || named) this.#warn(`The index at ${source.name} does not fit this capture, and is not used`);
    } catch (error) {
      if (!(error instanceof CaptureError)) throw error;
      if (named) this.#warn(`${error.message}; that index is not used`);
    }
    await source?.close();
  }

  #publishedUrl(): URL | undefined {
    const { index } = this.#settings;
    if (!this.#source.seekable) return undefined;
    if (index !== undefined || !this.#source.url) return urlOf(index);
    const beside = new URL(this.#source.url);
    beside.pathname += ".capseek";
    return beside;
  }

  #explicitPath(): string | undefined {
    return urlOf(this.#settings.index) ? undefined : this.#settings.index;
  }

  async #updateIn(store: Store, options: UpdateOptions): Promise<number> {
    try {
      const { state, scannedBytes } = await update(store, this.#source, options).catch((error) => {
        if (!(error instanceof BadIndex) || !this.#source.seekable) throw error;
        placing(() => store.storage.replace());
        return update(store, this.#source, options);
      });
      if (this.#store !== store) this.close();
      this.lookup = new Lookup(this.#store = store, state);
      return scannedBytes;
    } finally {
      if (this.#store !== store) store.storage.close();
    }
  }

  /** The places to try, best first. Lazy, since finding the cache folder needs a permission under Deno. */
  *#paths(): Generator<string, void> {
    const { index } = this.#settings;
    if (index === IN_MEMORY || !this.#source.seekable) return;
    if (this.#explicitPath() !== undefined) return yield index!;
    if (this.#source.path !== undefined) yield `${this.#source.path}.capseek`;
    const cached = cachePathOf(this.#source);
    if (cached !== undefined) yield cached;
  }

  #prepare(path: string): void {
    const found = inspectIndexFile(path);
    if (found === "foreign") {
      throw new StorageFailure("EXISTS", `Cannot write the index ${path}: a file is there that is not a capseek index`);
    }
    if (found === "ours") return;
    const capture = this.#source.path;
    placing(() => {
      if (this.#explicitPath() === undefined && path !== `${capture}.capseek`) {
        attempt("create the cache folder", () => fs.mkdirSync(dirname(path), { recursive: true, mode: 0o700 }));
      }
      createIndexFile(path, capture === undefined ? undefined : fs.statSync(capture, { throwIfNoEntry: false })?.mode);
    });
  }

  async #isSmall(): Promise<boolean> {
    if (!this.#source.seekable) return true;
    // A compressed capture is commonly an eighth of its content.
    return (await this.#source.identity()).size * (this.#source.compressed ? 8 : 1) < SMALL_CAPTURE_BYTES;
  }

  #warn(message: string): void {
    this.#settings.onWarning?.({ code: "INDEX_LOCATION", message });
  }
}

/** Marks a failure as one of the index's place, so that the next place is tried. */
function placing(work: () => void): void {
  try {
    work();
  } catch (cause) {
    throw cause instanceof CaptureError ? new StorageFailure(cause.code, cause.message, { cause }) : cause;
  }
}
