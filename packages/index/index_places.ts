import fs from "node:fs";
import { dirname } from "node:path";
import { CaptureError, invalid } from "@capseek/codec";
import {
  attempt,
  bucketAddressOf,
  openStored,
  pathOf,
  type RemoteOptions,
  type Source,
  storedBytes,
  urlOf,
} from "@capseek/handlers";
import {
  cachePathOf,
  createIndexFile,
  isIndexFile,
  isInProtectedFolder,
  isNewer,
  pathsBeside,
} from "./storage/index_file.ts";
import { OPENING_BYTES } from "./storage/page_storage.ts";
import { refuseObstacle, StorageFailure } from "./storage/sqlite_storage.ts";

/** The `index` option that keeps the index out of any file. */
export const IN_MEMORY = ":memory:";

/** Where one capture's index is kept, and what it is told. */
export interface IndexSettings extends RemoteOptions {
  /** A path, a URL, or {@linkcode IN_MEMORY}. By default `FILE.capseek`, and failing that the user's cache folder. */
  readonly index?: string;
  /** If false, no index file is created or changed. One that exists is read, and if stale goes on in a private copy. */
  readonly writeIndex?: boolean;
}

/** The places where one capture's index may be. */
export class IndexPlaces {
  readonly #source: Source;
  readonly #settings: IndexSettings;

  constructor(source: Source, settings: IndexSettings) {
    this.#source = source;
    this.#settings = settings;
  }

  /** The places to try, best first. Lazy, since finding the cache folder needs a permission under Deno. */
  *paths(): Generator<string, void> {
    const { index } = this.#settings;
    if (index === IN_MEMORY || !this.#source.seekable) return;
    const explicit = this.explicitPath();
    if (explicit !== undefined) return yield explicit;
    const { path, virtual } = storedBytes(this.#source);
    const beside = path === undefined || virtual ? [] : pathsBeside(path);
    const [first] = beside;
    // What an index that cannot be written lacks, such as a feature, a later one in the cache folder has.
    const later = first !== undefined && isInProtectedFolder(first) && cachePathOf(this.#source);
    if (later && isNewer(later, first)) return yield* [later, ...beside];
    yield* beside;
    const cached = cachePathOf(this.#source);
    if (cached !== undefined) yield cached;
  }

  /** Makes sure that there is an index file at a path, if only an empty one. */
  prepare(path: string): void {
    if (path === "") throw invalid("Cannot write the index: its path is empty");
    refuseObstacle(path);
    if (isIndexFile(path)) return;
    const capture = this.#source.path;
    const cached = this.explicitPath() === undefined && path !== `${capture}.capseek`;
    placing(() => {
      if (cached) {
        attempt("create the cache folder", () => fs.mkdirSync(dirname(path), { recursive: true, mode: 0o700 }));
      }
      // The cache is one user's own, whoever else may read the capture.
      createIndexFile(path, cached ? undefined : capture, cached ? 0o600 : 0o666);
    });
  }

  /** A place that the user has named is written to whatever its folder's mode. */
  isReadOnly(path: string): boolean {
    return this.#settings.writeIndex === false || (this.explicitPath() === undefined && isInProtectedFolder(path));
  }

  /** Whether there is any place to look for a published index. */
  get mayBePublished(): boolean {
    const { index } = this.#settings;
    const place = index === undefined ? this.#source.url : bucketAddressOf(index) ?? urlOf(index);
    return this.#source.seekable && place !== undefined;
  }

  /** Where a published index may be, best first. An object's is under whichever prefix over it was published. */
  async published(): Promise<(URL | string)[]> {
    const [{ index }, { name, url }] = [this.#settings, this.#source];
    if (index !== undefined) return [bucketAddressOf(index) ?? urlOf(index)!];
    if (bucketAddressOf(name)) {
      const { indexAddress, prefixesOver } = await import("@capseek/handlers/s3");
      const identity = await storedBytes(this.#source).identity();
      return [...prefixesOver(name).map((prefix) => indexAddress(prefix, name, identity)), `${name}.capseek`];
    }
    const beside = new URL(url!);
    beside.pathname += ".capseek";
    return [beside];
  }

  /** The path that the user has named. */
  explicitPath(): string | undefined {
    return attempt("find the index", () => pathOf(this.#settings.index));
  }
}

/** Opens the first of the places that has anything. They are all asked at once. */
export async function openPublished(
  places: readonly (URL | string)[],
  capture: Source,
  { signal, http }: RemoteOptions,
): Promise<Source> {
  const outcomes = await Promise.allSettled(places.map((place) => {
    const isSameServer = typeof place === "string"
      ? bucketAddressOf(capture.name)
      : place.origin === capture.url?.origin;
    const headers = isSameServer ? http?.headers : undefined;
    const firstBytes = typeof place === "string" ? OPENING_BYTES : undefined;
    return openStored(place, { signal, http: { ...http, headers }, firstBytes });
  }));
  const [first, ...others] = outcomes.flatMap((outcome) => outcome.status === "fulfilled" ? outcome.value : []);
  await Promise.all(others.map((source) => source.close()));
  if (!first) throw (outcomes[0] as PromiseRejectedResult).reason;
  return first;
}

/** Marks a failure as one of the index's place, so that the next place is tried. */
export function placing(work: () => void): void {
  try {
    work();
  } catch (cause) {
    throw cause instanceof CaptureError ? new StorageFailure(cause.code, cause.message, { cause }) : cause;
  }
}
