import { CaptureError, partitionPoint } from "@capseek/codec";
import { readBytes, type RemoteOptions, type Source } from "@capseek/handlers";
import { compareKeys, getObject, type ListedObject, listObjects } from "@capseek/handlers/s3";
import { openObject, overlapping, prefixesOver } from "@capseek/handlers/s3";
import { describes } from "../catalogue/entry.ts";
import type { FeatureSpec } from "../feature.ts";
import { checksum } from "../storage/checksum.ts";
import { hashOf, hashOfListing, type Root, rootAddress, type Row, type Shard, shardAddress } from "./format.ts";
import { unpack, VERSION } from "./format.ts";
import { rangesToList } from "./window.ts";
import { meetsWindow, type TimeWindow } from "../storage/schema.ts";

/** So many objects of digests stay open, each with what it has read ahead. */
const OPEN_DIGESTS = 4;

/** A long listing is fetched in parts of this many ranges. The last page of each part is partly wasted. */
const RANGES_PER_PART = 31;

/** A row, and the shard that it is from. */
export interface PublishedRow extends Row {
  readonly shard: Shard;
}

/** How a listing compares with the catalogue. Each object is either in `objects` or in one of the `unloaded` shards. */
export interface Comparison {
  /** Each with its row, unless it is new or has been replaced. */
  readonly objects: Map<ListedObject, PublishedRow | undefined>;
  /** The shards that have not been read, all of whose objects are there and unchanged. */
  readonly unloaded: Shard[];
}

/** The catalogue in a prefix's `.capseek/`, of which only as much is fetched as is needed. */
export class PublishedCatalogue {
  readonly prefix: string;
  readonly root: Root;
  readonly #hash: string;
  readonly #options: RemoteOptions;
  readonly #rows = new Map<Shard, PublishedRow[]>();
  readonly #digests = new Map<Shard, Promise<Source>>();

  private constructor(prefix: string, root: Root, hash: string, options: RemoteOptions) {
    this.prefix = prefix;
    this.root = root;
    this.#hash = hash;
    this.#options = options;
  }

  /** The catalogue of a prefix, or with `above` of the nearest one over it. `known` is kept if it is still the same. */
  static async find(
    prefix: string,
    options: RemoteOptions,
    { above, known }: { above?: boolean; known?: PublishedCatalogue } = {},
  ): Promise<PublishedCatalogue | undefined> {
    const fetchRoot = (place: string): Promise<Uint8Array | undefined> =>
      getObject(rootAddress(place), options).catch((error) => {
        // Credentials are often good for one prefix only.
        if (error instanceof CaptureError && ["NOT_FOUND", "ACCESS_DENIED"].includes(error.code)) return undefined;
        if (error instanceof CaptureError && error.code === "UNAVAILABLE") return new Uint8Array(0);
        throw error;
      });
    const places = prefixesOver(prefix).slice(0, above ? undefined : 1);
    const direct = await fetchRoot(prefix);
    const found = [direct, ...direct ? [] : await overlapping(places.slice(1), fetchRoot)];
    const at = found.findIndex((bytes) => bytes !== undefined);
    if (at < 0) return undefined;
    const [place, hash] = [places[at]!, hashOf(found[at]!)];
    if (known?.prefix === place && known.#hash === hash) return known;
    const root = unpack<Root>(found[at]!);
    if (root?.version === VERSION && Array.isArray(root.shards) && Array.isArray(root.stretches)) {
      return new PublishedCatalogue(place, root, hash, options);
    }
    const message = `The catalogue ${rootAddress(place)} is damaged, archived or of another release, and is not used`;
    options.onWarning?.({ code: "INDEX_LOCATION", message });
    return undefined;
  }

  /** Names at which the listing of a prefix under this one can be cut into parts of about the same length. */
  cutsUnder(prefix: string): string[] {
    const below = prefix.slice(this.prefix.length);
    return this.root.stretches.filter(({ last }) => last.startsWith(below))
      .filter((_, at) => (at + 1) % RANGES_PER_PART === 0).map(({ last }) => last.slice(below.length));
  }

  /** Compares the listing of a prefix under this one. With `lazy`, rows are fetched only where the two differ. */
  async compare(
    prefix: string,
    listed: readonly ListedObject[],
    { lazy }: { lazy: boolean },
  ): Promise<Comparison> {
    const below = prefix.slice(this.prefix.length);
    const { shards, stretches: ranges } = this.root;
    const needed = new Set(shards.filter((shard) => !shard.totals || this.#rows.has(shard)));
    const objects: Comparison["objects"] = new Map();
    const isLazy = lazy && below === "";
    let next = 0;
    const addUnmatchedUpTo = (end: number): void => {
      for (; next < end; next++) objects.set(listed[next]!, undefined);
    };
    for (const { first, last, hash, shards: shardIndexes } of ranges) {
      if (isLazy) {
        const [from, near] = [placeOf(listed, first), placeOf(listed, last)];
        const to = listed[near]?.name === last ? near + 1 : near;
        if (hashOfListing(listed.slice(from, to)) === hash) {
          addUnmatchedUpTo(from);
          next = to;
          continue;
        }
      } else if (compareKeys(last, below) < 0 || (compareKeys(first, below) > 0 && !first.startsWith(below))) continue;
      for (const at of shardIndexes) needed.add(shards[at]!);
    }
    addUnmatchedUpTo(listed.length);
    for (const row of (await this.rowsOf([...needed])).flat()) {
      const name = row.name.startsWith(below) ? row.name.slice(below.length) : undefined;
      const object = name === undefined ? undefined : listed[placeOf(listed, name)];
      if (object && object.name === name) objects.set(object, describes(row.entry, object) ? row : undefined);
    }
    return { objects, unloaded: isLazy ? shards.filter((shard) => !needed.has(shard)) : [] };
  }

  /**
   * Lists and compares only the keys that a time window needs, and takes all others to be as they were published. Gives
   * `undefined` if that saves little, or if more has happened than that objects were added after each sensor's last.
   */
  async compareWithin(window: TimeWindow, options: RemoteOptions): Promise<Comparison | undefined> {
    const { shards, stretches: ranges } = this.root;
    const chosen = rangesToList(this.root, window);
    if (!chosen) return undefined;
    // What is listed takes in the gap after each range, and so ends with the first key of the next.
    const toList = ranges.flatMap((range, at) => {
      const before = ranges[at - 1];
      const after = before && chosen.has(before) ? range.first : before?.last;
      return chosen.has(range) ? { after, last: ranges[at + 1]?.first } : [];
    });
    const listed = await listObjects(this.prefix, { ...options, ranges: toList });
    const isListed = (name: string): boolean =>
      toList.some(({ after, last }) =>
        (after === undefined || compareKeys(name, after) > 0) && (last === undefined || compareKeys(name, last) <= 0)
      );
    // Only its rows tell whether a shard that spans the start or end of the window has anything in the window.
    const needed = new Set(shards.filter((shard) => {
      const facts = shard.totals?.facts;
      return !facts || this.#rows.has(shard) ||
        [window.since, window.until].some((at) => at !== undefined && meetsWindow(facts, { since: at, until: at }));
    }));
    const objects: Comparison["objects"] = new Map(listed.map((object) => [object, undefined]));
    for (const [at, range] of ranges.entries()) {
      if (!chosen.has(range) && !chosen.has(ranges[at - 1]!)) continue;
      const [from, near] = [placeOf(listed, range.first), placeOf(listed, range.last)];
      if (listed[from]?.name !== range.first) return undefined;
      const inRange = listed.slice(from, chosen.has(range) ? near + 1 : from + 1);
      if (!chosen.has(range) || hashOfListing(inRange) === range.hash) {
        inRange.forEach((object) => objects.delete(object));
      } else if (!chosen.get(range)) return undefined;
      else for (const shard of range.shards) needed.add(shards[shard]!);
    }
    for (const row of (await this.rowsOf([...needed])).flat()) {
      const object = isListed(row.name) ? listed[placeOf(listed, row.name)] : { ...row.entry.identity, name: row.name };
      if (object?.name !== row.name || !describes(row.entry, object)) return undefined;
      objects.set(object, row);
    }
    return { objects, unloaded: shards.filter((shard) => !needed.has(shard)) };
  }

  /** The rows of each shard. */
  rowsOf(shards: readonly Shard[]): Promise<PublishedRow[][]> {
    return overlapping(shards, async (shard) => {
      if (this.#rows.has(shard)) return this.#rows.get(shard)!;
      const bytes = await getObject(shardAddress(this.prefix, shard.rows), this.#options).catch((error) => {
        if (!(error instanceof CaptureError && ["NOT_FOUND", "UNAVAILABLE"].includes(error.code))) throw error;
      });
      const rows = bytes && hashOf(bytes) === shard.rows && unpack<Row[]>(bytes);
      if (!rows) throw new BrokenCatalogue(this.prefix);
      if (!this.#rows.has(shard)) this.#rows.set(shard, rows.map((row) => ({ ...row, shard })));
      return this.#rows.get(shard)!;
    });
  }

  /** An object's digest of a feature. Without it the object is read, so failing to get it costs only time. */
  async digestOf(row: PublishedRow, { digest: { key, subject } }: FeatureSpec): Promise<Uint8Array | undefined> {
    const { shard, [key]: digest } = row;
    if (!digest) return undefined;
    const address = shardAddress(this.prefix, shard.digests);
    // A source that is dropped holds no connection, since it has been read from.
    const opening = this.#digests.get(shard) ?? openObject(address, this.#options);
    this.#digests.set(shard, opening);
    if (this.#digests.size > OPEN_DIGESTS) this.#digests.delete(this.#digests.keys().next().value!);
    try {
      const bytes = await readBytes(await opening, digest[0], digest[1]);
      if (checksum(0, bytes) === digest[2]) return bytes;
    } catch (error) {
      if (!(error instanceof CaptureError) || error.code === "CLOSED") throw error;
    }
    const message = `The ${subject} in ${address} cannot be read, so their captures are read instead`;
    this.#options.onWarning?.({ code: "INDEX_LOCATION", message });
    return undefined;
  }
}

/** A shard that the root names is missing or damaged. */
export class BrokenCatalogue extends CaptureError {
  constructor(prefix: string) {
    super("CHANGED", `Cannot use the catalogue of ${prefix}: a part of it is missing or damaged; publish it again`);
  }
}

/** The place of the first object whose name is this one or later. */
function placeOf(listed: readonly ListedObject[], name: string): number {
  return partitionPoint(0, listed.length, (at) => compareKeys(listed[at]!.name, name) < 0);
}
