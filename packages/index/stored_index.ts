import { CaptureError } from "@capseek/codec";
import { loadLibc, sleep, type Source } from "@capseek/handlers";
import { checkpointsIn } from "./checkpoints.ts";
import { IndexPlaces, type IndexSettings, openPublished, placing } from "./index_places.ts";
import { confineIndexFile, isIndexFile, readsWithoutTrace, wasWrittenWithin } from "./storage/index_file.ts";
import { FeatureIndex } from "./feature.ts";
import { Lookup } from "./lookup.ts";
import { PageStorage, withPages } from "./storage/page_storage.ts";
import type { AnyTable } from "./storage/schema.ts";
import { BUSY_TIMEOUT_MS, loadSqlite, sqliteIsPermitted } from "./storage/sqlite.ts";
import { type IndexFile, SqliteStorage, StorageFailure } from "./storage/sqlite_storage.ts";
import { loadState, type State } from "./storage/state.ts";
import { BadIndex, LockedIndex, Store } from "./storage/store.ts";
import { assess, update, type UpdateOptions } from "./build/update.ts";

/** Smaller captures are indexed in a few milliseconds, so they get an index file only when one is asked for. */
export const SMALL_CAPTURE_BYTES: number = 16 * 2 ** 20;

/** How often a build that must be kept waits again for a process that is still writing the index. */
const LOCK_WAITS = 40;

/** Long enough for a signal that came while SQLite held the event loop to be delivered. */
const SIGNAL_TURN_MS = 10;

/** What an index must meet to be taken up as it is. `checkAllSamples` asks for all samples of a remote capture. */
type Needs = Pick<UpdateOptions, "rebuild" | "pass"> & { keep?: boolean; checkAllSamples?: boolean };

/** One capture's index: takes the first place that works, and brings what is there up to date. Calls must not overlap. */
export class StoredIndex {
  /** Set once the index has been brought up to date. */
  lookup: Lookup | undefined;
  readonly #source: Source;
  readonly #settings: IndexSettings;
  readonly #places: IndexPlaces;
  #store: Store | undefined;
  #triedPublished = false;
  /** The index files that have been waited for in vain, and those that stay more readable than the capture. */
  readonly #locked = new Set<string>();
  readonly #exposed = new Set<string>();
  /** While a file is insisted on, a lock is waited out or is an error. */
  #insisting = false;

  constructor(source: Source, settings: IndexSettings) {
    this.#source = source;
    this.#settings = settings;
    this.#places = new IndexPlaces(source, settings);
    // A chmod of the capture must reach its index even if this use never needs that.
    if (source.path !== undefined && sqliteIsPermitted()) {
      const [path] = this.#places.paths();
      if (path !== undefined && isIndexFile(path)) this.#confine(path);
    }
  }

  /** The index file in use; `undefined` if it is in memory or not yet open. */
  get location(): string | undefined {
    return this.#store?.storage.location;
  }

  /** Whether there is an index to use or to continue, as far as can be told without loading SQLite. */
  get exists(): boolean {
    return this.lookup !== undefined ||
      (sqliteIsPermitted() && [...this.#places.paths()].some(isIndexFile));
  }

  /** Whether a table has a row, in the index as it was last saved. That is not compared with the capture. */
  async hasRowsIn(table: AnyTable): Promise<boolean> {
    const inUse = this.#store?.storage;
    const path = inUse || !sqliteIsPermitted() ? undefined : [...this.#places.paths()].find(readsWithoutTrace);
    const storage = path === undefined ? inUse : new SqliteStorage(await loadSqlite(), this.#fileAt(path));
    try {
      return storage !== undefined && !inUse?.remote && storage.floor(table, Number.MAX_SAFE_INTEGER) !== undefined;
    } catch (error) {
      if (error instanceof CaptureError) return false;
      throw error;
    } finally {
      if (storage !== inUse) storage?.close();
    }
  }

  /** Takes up a stored or a published index if it is current, without scanning. */
  async adoptIfCurrent(): Promise<Lookup | undefined> {
    for (const path of !this.lookup && sqliteIsPermitted() ? this.#places.paths() : []) {
      if (await this.#adoptFile(path)) break;
    }
    if (!this.lookup) await this.#adoptPublished();
    return this.lookup;
  }

  /** Builds or extends the index, and returns how many bytes of the capture that took. `keep` insists on a file. */
  async update(options: UpdateOptions & { keep?: boolean }): Promise<number> {
    if (this.#store?.storage.remote) this.close();
    const mayAdopt = !this.#store && !options.rebuild && !options.keep && this.#places.mayBePublished;
    if (mayAdopt && await this.adoptIfCurrent()) return 0;
    const mayWrite = this.#settings.writeIndex !== false;
    const wantsFile = mayWrite && options.keep && this.location === undefined && !this.#places.paths().next().done;
    this.#insisting = options.keep === true;
    try {
      if (this.#store?.storage.readOnly) {
        if (await this.#adopt(this.#store, options)) return 0;
      } else if (this.#store && !wantsFile) return await this.#updateIn(this.#store, options);
      return await (mayWrite ? this.#updateInFirstPlace(options) : this.#updatePrivately(options));
    } catch (error) {
      if (!(error instanceof LockedIndex)) throw error;
      if (!options.keep) return await this.#updateCopy(options);
      if (this.location === undefined) throw error;
      return await this.#updateInFirstPlace(options);
    } finally {
      this.#insisting = false;
    }
  }

  /** Extends the index file in use for the sake of later processes. A locked or read-only one is left as it is. */
  async extendFile(options: UpdateOptions): Promise<void> {
    if (this.#store!.storage.readOnly) return;
    try {
      await this.#updateIn(this.#store!, options);
    } catch (error) {
      if (!(error instanceof LockedIndex)) throw error;
    }
  }

  /** After `BadIndex`: takes up what another process has built since, or else builds the index anew. */
  async recover(options: UpdateOptions): Promise<void> {
    const { store, state } = this.lookup!;
    let replaced = false;
    try {
      replaced = loadState(store)?.generation !== state.generation;
      if (!replaced && !this.#locked.has(this.location!)) store.storage.replace();
    } catch (error) {
      if (!(error instanceof CaptureError)) throw error;
    }
    this.close();
    await this.update({ ...options, rebuild: !replaced });
  }

  close(): void {
    this.#store?.storage.close();
    this.#store = this.lookup = undefined;
    this.#source.compressed?.enterAt(undefined);
  }

  #takeUp(store: Store, state: State): void {
    if (this.#store !== store) this.close();
    this.lookup = new Lookup(this.#store = store, state);
    const onBad = ({ message }: Error): void => this.#warn(`${message}; jumps are slow until the index is rebuilt`);
    this.#source.compressed?.enterAt(checkpointsIn(this.lookup, onBad));
  }

  async #updateInFirstPlace(options: UpdateOptions & { keep?: boolean }): Promise<number> {
    const open = await loadSqlite();
    const explicit = this.#places.explicitPath() !== undefined;
    const small = !options.keep && !explicit && await this.#isSmall();
    let failure: CaptureError | undefined;
    for (const path of this.#places.paths()) {
      if (small && !isIndexFile(path)) continue;
      if (this.#places.isReadOnly(path)) {
        if (await this.#adoptFile(path, options)) return 0;
        failure ??= new StorageFailure("ACCESS_DENIED", `Cannot write the index ${path}: its folder is read-only`);
        continue;
      }
      if (this.#locked.has(path) && !options.keep) throw new LockedIndex(path);
      try {
        // The C library tells whether the capture has an access control list, which a new file must respect.
        if (!isIndexFile(path)) await loadLibc().catch(() => {});
        this.#places.prepare(path);
        const scanned = await this.#updateAt(path, options);
        // A folder that cannot be written is ordinary; anything else that moved the index is worth knowing.
        if (failure && failure.code !== "ACCESS_DENIED") this.#warn(`${failure.message}; it is kept in ${path}`);
        return scanned;
      } catch (error) {
        if (explicit || !(error instanceof StorageFailure || (error instanceof LockedIndex && options.keep))) {
          throw error;
        }
        failure ??= error;
      }
    }
    if (failure && options.keep) throw failure;
    if (failure && !small) this.#warn(`${failure.message}; it is built for this use only`);
    return await this.#updateIn(new Store(new SqliteStorage(open)), options);
  }

  /** Takes up an index file that is current, or else goes on in a private copy of the first one. */
  async #updatePrivately(options: UpdateOptions & { keep?: boolean }): Promise<number> {
    const open = await loadSqlite();
    const paths = options.rebuild ? [] : [...this.#places.paths()].filter(readsWithoutTrace);
    for (const path of paths) if (await this.#adoptFile(path, options)) return 0;
    const storage = paths[0] === undefined ? new SqliteStorage(open) : SqliteStorage.copyOf(open, paths[0]);
    return await this.#updateIn(new Store(storage), options);
  }

  async #updateAt(path: string, options: UpdateOptions & { keep?: boolean }): Promise<number> {
    const open = await loadSqlite();
    for (let waits = 1;; waits++) {
      try {
        const scanned = await this.#updateIn(new Store(new SqliteStorage(open, this.#fileAt(path))), options);
        this.#locked.delete(path);
        return scanned;
      } catch (error) {
        if (!(error instanceof LockedIndex && options.keep)) throw error;
        await sleep(SIGNAL_TURN_MS, options.signal);
        if (waits === LOCK_WAITS || !wasWrittenWithin(path, BUSY_TIMEOUT_MS)) throw error;
      }
    }
  }

  /** Goes on in a private copy of the locked index, which spares reading again what that covers. */
  async #updateCopy(options: UpdateOptions): Promise<number> {
    await sleep(SIGNAL_TURN_MS, options.signal);
    const open = await loadSqlite();
    const path = this.location ?? [...this.#locked].at(-1)!;
    const storage = options.rebuild || !isIndexFile(path) ? new SqliteStorage(open) : SqliteStorage.copyOf(open, path);
    return await this.#updateIn(new Store(storage), options);
  }

  #fileAt(path: string): IndexFile {
    const onLocked = (): void => {
      if (!this.#locked.has(path) && !this.#insisting) {
        this.#warn(`The index ${path} is locked by another program, so it is not updated this time`);
      }
      this.#locked.add(path);
    };
    return { path, capture: this.#source.path, readOnly: this.#places.isReadOnly(path), onLocked };
  }

  #confine(path: string): void {
    const readOnly = this.#places.isReadOnly(path);
    if (confineIndexFile(path, this.#source.path, { readOnly }) || this.#exposed.has(path)) return;
    this.#exposed.add(path);
    const message = `The index ${path} is more readable than its capture, and that cannot be changed from here`;
    this.#settings.onWarning?.({ code: "PERMISSIONS", message });
  }

  async #adoptFile(path: string, needs?: Needs): Promise<boolean> {
    if (this.#locked.has(path) || !(this.#places.isReadOnly(path) ? readsWithoutTrace(path) : isIndexFile(path))) {
      return false;
    }
    this.#confine(path);
    return await this.#adopt(new Store(new SqliteStorage(await loadSqlite(), this.#fileAt(path))), needs);
  }

  async #adopt(store: Store, { checkAllSamples, rebuild, keep, pass }: Needs = {}): Promise<boolean> {
    try {
      if (rebuild) return false;
      const state = await withPages(() => loadState(store));
      const now = { store, identity: await this.#source.identity(), checkAllSamples, inUse: this.lookup?.state };
      if (await assess(this.#source, state, now) !== "current") return false;
      store.generation = state!.generation;
      // A feature that must be kept cannot be added to an index that is only read.
      const feature = keep && pass && new FeatureIndex({ store, state: state! }, pass.feature.tables);
      if (feature && feature.end() <= state!.blockCount) return false;
      this.#takeUp(store, state!);
      return true;
    } catch (error) {
      if (error instanceof BadIndex || error instanceof StorageFailure) return false;
      throw error;
    } finally {
      if (this.#store !== store) store.storage.close();
    }
  }

  /** Most servers have no index beside the capture, so only one that was named, or is there but stale, is warned of. */
  async #adoptPublished(): Promise<void> {
    if (this.#triedPublished || !this.#places.mayBePublished) return;
    this.#triedPublished = true;
    const named = this.#settings.index !== undefined;
    let source: Source | undefined;
    try {
      source = await openPublished(await this.#places.published(), this.#source, this.#settings);
      const storage = await PageStorage.open(source);
      const [capture, index] = [await this.#source.identity(), storage && await source.identity()];
      const newer = (capture.modified ?? 0) > (index?.modified ?? Infinity);
      if (storage && await this.#adopt(new Store(storage), { checkAllSamples: newer })) {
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

  async #updateIn(store: Store, options: UpdateOptions): Promise<number> {
    const { location } = store.storage;
    const inUse = this.lookup?.state;
    if (location !== undefined) this.#confine(location);
    try {
      const { state, scannedBytes } = await update(store, this.#source, { ...options, inUse }).catch((error) => {
        if (!(error instanceof BadIndex) || error instanceof LockedIndex || !this.#source.seekable) throw error;
        placing(() => store.storage.replace());
        return update(store, this.#source, options);
      });
      this.#takeUp(store, state);
      return scannedBytes;
    } finally {
      if (this.#store !== store) store.storage.close();
    }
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
