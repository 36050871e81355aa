import { CaptureError } from "@capseek/codec";
import type { Identity, RemoteOptions } from "@capseek/handlers";
import { sortedByName } from "@capseek/handlers/files";
import { identityAt, indexAddress, listObjects, overlapping, prefixesOver } from "@capseek/handlers/s3";
import { type FeatureSpec, IN_MEMORY, isBaseFeature, withRequired } from "@capseek/index";
import { type Entry, hasCompressionDamage, hasNoted } from "@capseek/index/catalogue";
import { BrokenCatalogue, type Comparison, listPublished, ObjectCache } from "@capseek/index/published";
import { publishCatalogue, PUBLISHED_INDEX_BYTES, PublishedCatalogue, rootAddress } from "@capseek/index/published";
import { meetsWindow, shardAddress, type TimeWindow } from "@capseek/index/published";
import { byTime } from "../listing/listed.ts";
import type { ReadContext } from "../reader.ts";
import { described, type ExaminedFile, type ObjectOrigin } from "../set/member.ts";
import type { ExamineTask, Indexing } from "../set/examine_task.ts";
import { examineObjects } from "./examine_objects.ts";
import { examinedFileOf, placeholdersAmong } from "./placeholders.ts";

/** What has been read is stored at least this often, so that an interrupted build resumes. */
const SAVE_EVERY_MS = 2000;

/** An object as it is now, and what is known of it. */
interface Wanted {
  readonly address: string;
  readonly identity: Identity;
  readonly published?: ExaminedFile<ObjectOrigin>;
  /** Set if its index is to be stored under this prefix. */
  publishUnder?: string;
}

/** Finds out which captures some `s3://` addresses stand for just now, reading only the objects that are new. */
export class BucketInventory {
  /** Where the first catalogue is, or the index that has been published for one object. */
  path: string | undefined;
  readonly #context: ReadContext;
  readonly #onScanned: (bytes: number) => void;
  readonly #remote: RemoteOptions;
  readonly #caches = new Map<string, ObjectCache>();
  readonly #published = new Map<string, PublishedCatalogue | undefined>();

  constructor(context: ReadContext, onScanned: (bytes: number) => void) {
    this.#context = context;
    this.#onScanned = onScanned;
    const signal = AbortSignal.any(context.signals.filter((given) => given !== undefined));
    this.#remote = { http: context.options.http, signal, onWarning: context.warn };
  }

  /** What each address stands for. A prefix that is `alone` in its set may leave published shards unloaded. */
  async take(addresses: readonly string[], indexing: Indexing, alone: boolean): Promise<Map<string, ExaminedFile[]>> {
    const signal = AbortSignal.any([this.#remote.signal!, indexing.signal].filter((given) => given !== undefined));
    const remote = { ...this.#remote, signal };
    const { options, features } = this.#context;
    const taken = new Map<string, ExaminedFile[]>();
    for (const address of addresses) {
      const bucket = prefixesOver(address).at(-1)!;
      if (this.#caches.has(bucket)) continue;
      this.#caches.set(bucket, await ObjectCache.of(bucket, { ...options, features, ...this.#remote }));
    }
    const named = addresses.filter((address) => !address.endsWith("/"));
    const wanted = await overlapping(
      named,
      (address, signal) => this.#identify(address, indexing, { ...remote, signal }),
    );
    for (const examinedFile of await this.#examine(wanted, indexing)) {
      taken.set(examinedFile.origin.input, [examinedFile]);
    }
    for (const prefix of addresses.filter((address) => address.endsWith("/"))) {
      const window = alone && !indexing.keep && !indexing.publish ? await this.#window() : undefined;
      taken.set(prefix, await this.#takePrefix(prefix, indexing, { remote, alone, window }));
    }
    return taken;
  }

  close(): void {
    for (const cache of this.#caches.values()) cache.release();
  }

  /** The times that all queries keep to, unless they depend on the capture's own. */
  async #window(): Promise<TimeWindow | undefined> {
    const { options: { listWindow: { since, until, timeZone } = {} }, extensions } = this.#context;
    const [from, to] = await Promise.all([since, until].map(async (time) => {
      if (typeof time !== "string") return time;
      return (await extensions?.times())?.readTime(time, timeZone) ?? null;
    }));
    if (typeof from === "object" || typeof to === "object" || (from ?? to) === undefined) return undefined;
    return { since: from, until: to };
  }

  #cacheOf(address: string): ObjectCache {
    return this.#caches.get(address.slice(0, address.indexOf("/", "s3://".length) + 1))!;
  }

  /** A named object. Its index is published under the prefix that it lies directly in. */
  async #identify(address: string, { publish, rebuild, features }: Indexing, remote: RemoteOptions): Promise<Wanted> {
    const identity = await identityAt(address, remote);
    if (!publish) return { address, identity };
    const prefix = prefixesOver(address)[0]!;
    const index = indexAddress(prefix, address, identity);
    this.path ??= index;
    const isThere = await identityAt(index, remote).catch((error) => {
      if (!(error instanceof CaptureError)) throw error;
    });
    // Nothing here tells whether that index has more than the base feature.
    const isEnough = withRequired(this.#context.features, features).every(isBaseFeature);
    return { address, identity, publishUnder: isThere && !rebuild && isEnough ? undefined : prefix };
  }

  async #takePrefix(
    prefix: string,
    indexing: Indexing,
    { remote, alone, window }: { remote: RemoteOptions; alone: boolean; window?: TimeWindow },
  ): Promise<ExaminedFile[]> {
    const { publish, rebuild, keep } = indexing;
    const ignores = rebuild || (this.#context.options.index === IN_MEMORY && !publish);
    const finding = { above: !publish, known: this.#published.get(prefix) };
    let catalogue = ignores ? undefined : await PublishedCatalogue.find(prefix, this.#remote, finding);
    const partial = window && catalogue?.prefix === prefix
      ? await this.#unlessBroken(catalogue.compareWithin(window, remote))
      : undefined;
    const listed = partial ? [] : await listObjects(prefix, { ...remote, cuts: catalogue?.cutsUnder(prefix) });
    // Of a catalogue with one shard, nearly every query needs that.
    const lazy = alone && !keep && catalogue?.root.shards.length !== 1;
    const comparison = partial ?? await this.#unlessBroken(catalogue?.compare(prefix, listed, { lazy }));
    if (!comparison) catalogue = undefined;
    this.#published.set(prefix, catalogue);
    const { objects = new Map(listed.map((object) => [object, undefined])), unloaded = [] } = comparison ?? {};
    const wanted = [...objects].map(([object, row]): Wanted => {
      return { address: prefix + object.name, identity: object, published: row && examinedFileOf(catalogue!, row) };
    });
    const there = publish ? await listPublished(prefix, remote) : undefined;
    const features = this.#featuresFor(indexing, wanted.map(({ published }) => published?.entry));
    for (const object of there ? wanted : []) {
      const { address, identity, published } = object;
      const known = published?.entry ?? this.#cacheOf(address).entryFor(address, identity);
      const isThere = (known && !("blockCount" in known.facts && known.facts.blockCount > 0)) ||
        there!.has(indexAddress(prefix, address, identity));
      // What this machine has cached says nothing of the index that is published.
      const lacksFeature = (!known || mayHaveDigest(known)) &&
        features.some((it) => !isBaseFeature(it) && !(published && hasNoted(published.entry, it)));
      if (identity.size >= PUBLISHED_INDEX_BYTES && (rebuild || !isThere || lacksFeature)) object.publishUnder = prefix;
    }
    if (keep) this.#cacheOf(prefix).prune(prefix, new Set(listed.map(({ name }) => name)));
    const examinedFiles = await this.#examine(
      wanted,
      publish ? { ...indexing, features: features.map(({ name }) => name) } : indexing,
    );
    if (catalogue || publish) this.path ??= rootAddress(catalogue?.prefix ?? prefix);
    this.path ??= this.#cacheOf(prefix).path;
    if (there) {
      // A shard that had to be made up for may be damaged, and would get the same name again.
      const kept = new Set(examinedFiles);
      const isSound = wanted.every(({ published }) => !published || kept.has(published));
      const shards = (isSound && catalogue?.root.shards.flatMap(({ rows, digests }) => [rows, digests])) || [];
      const trusted = new Set(shards.map((hash) => shardAddress(prefix, hash)).filter((it) => there.has(it)));
      await publishCatalogue(prefix, publishable(prefix, examinedFiles), {
        ...remote,
        trusted,
        features: this.#context.features,
      });
    }
    const rest = catalogue ? await placeholdersAmong(examinedFiles, { catalogue, unloaded }) : [];
    const all = [...examinedFiles, ...rest];
    // Only a whole listing can show that nothing is there.
    if (partial && !all.some(({ entry: { facts } }) => "blockCount" in facts && meetsWindow(facts, window!))) {
      return await this.#takePrefix(prefix, indexing, { remote, alone });
    }
    return sortedByName(all, ({ origin }) => String(origin.input));
  }

  /** `undefined` where there is no catalogue that can be used. */
  async #unlessBroken(comparing: Promise<Comparison | undefined> | undefined): Promise<Comparison | undefined> {
    try {
      return await comparing;
    } catch (error) {
      if (!(error instanceof BrokenCatalogue)) throw error;
      this.#context.warn({ code: "INDEX_LOCATION", message: error.message });
      return undefined;
    }
  }

  /** The features that are asked for, and those that any of some entries has, which new objects then get too. */
  #featuresFor({ features: asked = [] }: Indexing, entries: readonly (Entry | undefined)[]): FeatureSpec[] {
    const all = this.#context.features;
    const noted = all.filter((feature) => entries.some((entry) => entry && hasNoted(entry, feature)));
    return withRequired(all, [...asked, ...noted.map(({ name }) => name)]);
  }

  /** Reads the objects of which too little is known. Those that have gone meanwhile are left out. */
  async #examine(wanted: readonly Wanted[], indexing: Indexing): Promise<ExaminedFile<ObjectOrigin>[]> {
    const { rebuild = false, keep, publish, signal } = indexing;
    const lacking = new Map<string, Wanted>();
    const needed = withRequired(this.#context.features, indexing.features);
    const entries = wanted.map(({ address, identity, published }) =>
      published?.entry ?? this.#cacheOf(address).entryFor(address, identity)
    );
    const features = this.#featuresFor(indexing, entries).map(({ name }) => name);
    for (const [at, object] of wanted.entries()) {
      const [{ address, published, publishUnder }, entry, last] = [object, entries[at], needed.at(-1)];
      // An object's digests are stored side by side, so reading the last one stands for reading all.
      const lacksDigest = last && entry && mayHaveDigest(entry) &&
        !(needed.every((feature) => hasNoted(entry, feature)) &&
          (!publish ||
            await (published?.origin.object.digest(last) ?? this.#cacheOf(address).digestOf(address, entry, last))));
      if (!entry || rebuild || lacksDigest || publishUnder !== undefined) lacking.set(address, object);
    }
    const { limits, options: { queue } } = this.#context;
    const tasks = [...lacking.values()].map(({ address: path, identity: { size }, publishUnder }): ExamineTask => {
      return { path, size, ...this.#cacheOf(path).indexOf(path, size), limits, features, rebuild, publishUnder };
    });
    const save = (insist?: boolean): void => this.#caches.forEach((cache) => cache.save({ insist }));
    let due = Date.now() + SAVE_EVERY_MS;
    try {
      await examineObjects(tasks, { context: this.#context, signal }, ({ path }, result) => {
        this.#cacheOf(path).note(path, result?.entry);
        this.#onScanned(result?.scannedBytes ?? 0);
        if (!result) this.#context.warn({ code: "FILE_GONE", message: `${path} has gone, and is passed over` });
        if (Date.now() < due) return;
        save(keep && !publish);
        due = Date.now() + SAVE_EVERY_MS;
      });
    } catch (error) {
      save();
      throw error;
    }
    save(keep && !publish);
    return wanted.flatMap(({ address, published }) => {
      if (published && !lacking.has(address)) return published;
      const cache = this.#cacheOf(address);
      const entry = cache.latest(address);
      if (!entry) return [];
      // Building an index here would read what the workers are there to read.
      const where = queue === undefined
        ? cache.indexOf(address, entry.identity.size)
        : { index: IN_MEMORY, writeIndex: false };
      const object = { ...where, digest: (feature: FeatureSpec) => cache.digestOf(address, entry, feature) };
      return { entry, origin: { input: address, object } };
    });
  }
}

function mayHaveDigest({ facts }: Entry): boolean {
  return "blockCount" in facts && facts.blockCount > 0 && !hasCompressionDamage(facts);
}

/** The objects in the order of a set, and then those that are no captures. */
function publishable(prefix: string, all: ExaminedFile<ObjectOrigin>[]): Parameters<typeof publishCatalogue>[1] {
  const byName = sortedByName(all, ({ origin }) => origin.input);
  const captures = byName.filter(({ entry }) => "blockCount" in entry.facts).map(described).sort(byTime);
  return [...captures, ...byName.filter(({ entry }) => "passedOver" in entry.facts)].map(({ origin, entry }) => {
    const { input, object } = origin as ObjectOrigin;
    return { name: input.slice(prefix.length), entry, digest: object.digest };
  });
}
