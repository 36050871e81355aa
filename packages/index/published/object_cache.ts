import fs from "node:fs";
import { join } from "node:path";
import { CaptureError } from "@capseek/codec";
import { type Identity, orNothing } from "@capseek/handlers";
import { type CatalogueSettings, indexFolderOf } from "../catalogue/catalogue.ts";
import { CatalogueFile } from "../catalogue/catalogue_file.ts";
import { describes, type Entry } from "../catalogue/entry.ts";
import type { FeatureSpec } from "../feature.ts";
import { IN_MEMORY, type IndexSettings } from "../index_places.ts";
import { cachePathOf } from "../storage/index_file.ts";
import { loadSqlite, sqliteIsPermitted } from "../storage/sqlite.ts";
import { SMALL_CAPTURE_BYTES } from "../stored_index.ts";

/** What this machine has found out about the objects of one bucket, by their addresses. Rows are read one by one. */
export class ObjectCache {
  readonly #settings: IndexSettings;
  readonly #file: CatalogueFile | undefined;
  readonly #entries = new Map<string, Entry>();
  readonly #changes = new Map<string, Entry | undefined>();
  #mayWrite: boolean;

  private constructor(settings: IndexSettings, file: CatalogueFile | undefined) {
    this.#settings = settings;
    this.#file = file;
    this.#mayWrite = file !== undefined && settings.writeIndex !== false;
  }

  /** The cache for `s3://BUCKET/`. A bucket of the same name elsewhere shares it, which ETags make harmless. */
  static async of(bucket: string, settings: CatalogueSettings): Promise<ObjectCache> {
    const folder = settings.index !== IN_MEMORY && sqliteIsPermitted() && placeOf(bucket, settings);
    const file = folder
      ? new CatalogueFile(join(folder, "catalogue.sqlite"), await loadSqlite(), settings.features)
      : undefined;
    return new ObjectCache(settings, file);
  }

  /** Where it is stored; `undefined` if nowhere. */
  get path(): string | undefined {
    return this.#file && fs.existsSync(this.#file.path) ? this.#file.path : undefined;
  }

  /** The entry for an object, if there is one that describes it as it is now. */
  entryFor(address: string, identity: Identity): Entry | undefined {
    const entry = this.#entries.get(address) ?? this.#file?.entryOf(address);
    if (!entry || !describes(entry, identity)) return undefined;
    this.#entries.set(address, entry);
    return entry;
  }

  /** An object's latest entry, whether or not it still holds. */
  latest(address: string): Entry | undefined {
    return this.#entries.get(address);
  }

  digestOf(address: string, entry: Entry, feature: FeatureSpec): Uint8Array | undefined {
    return entry.digests || !entry.hasDigest
      ? entry.digests?.[feature.name]
      : this.#file?.digestOf(address, entry, feature);
  }

  /** Notes what an object has been found to be, or without an entry that it is gone. It is stored by `save`. */
  note(address: string, entry: Entry | undefined): void {
    if (entry) this.#entries.set(address, entry);
    else this.#entries.delete(address);
    if (this.#mayWrite) this.#changes.set(address, entry);
  }

  /** Forgets the objects under a prefix that are not among `names`, with their indexes. */
  prune(prefix: string, names: ReadonlySet<string>): void {
    for (const address of this.#mayWrite ? this.#file!.names() : []) {
      if (!address.startsWith(prefix) || names.has(address.slice(prefix.length))) continue;
      this.note(address, undefined);
      orNothing(() => fs.rmSync(placeOf(address, this.#settings)!));
    }
  }

  /** Stores what has been noted. With `insist`, failing to is an error. */
  save({ insist = false } = {}): void {
    if (this.#changes.size === 0) return;
    try {
      this.#file!.save(this.#changes, { isPrivate: true });
      for (const [address, entry] of this.#changes) {
        if (entry?.digests) this.#entries.set(address, { ...entry, digests: undefined });
      }
    } catch (error) {
      if (!(error instanceof CaptureError) || insist || this.#settings.index !== undefined) throw error;
      this.#mayWrite = false;
      const message = `${error.message}; it is built for this use only`;
      this.#settings.onWarning?.({ code: "INDEX_LOCATION", message });
    } finally {
      this.#changes.clear();
    }
  }

  /** Where this machine keeps an object's index, as `ReadOptions` says it. A small object has none. */
  indexOf(address: string, size: number): { index: string | undefined; writeIndex: boolean } {
    const { index, writeIndex = true } = this.#settings;
    if (size < SMALL_CAPTURE_BYTES || !this.#file) return { index: IN_MEMORY, writeIndex };
    if (index === undefined) return { index, writeIndex };
    if (writeIndex) orNothing(() => fs.mkdirSync(indexFolderOf(this.#settings)!, { recursive: true, mode: 0o700 }));
    return { index: placeOf(address, this.#settings), writeIndex };
  }

  /** Gives up its descriptor. */
  release(): void {
    this.#file?.close();
  }
}

function placeOf(address: string, settings: IndexSettings): string | undefined {
  return cachePathOf({ name: address, url: new URL("s3:") }, indexFolderOf(settings));
}
