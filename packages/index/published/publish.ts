import { CaptureError, concat } from "@capseek/codec";
import type { MaybePromise, RemoteOptions } from "@capseek/handlers";
import { compareKeys, deleteObject, indexAddress, listObjects, overlapping, putObject } from "@capseek/handlers/s3";
import { hasNoted } from "../catalogue/entry.ts";
import { type FeatureSpec, isBaseFeature } from "../feature.ts";
import { checksum } from "../storage/checksum.ts";
import { hashOf, hashOfListing, pack, rootAddress, type Row, type Shard, shardAddress } from "./format.ts";
import { type DigestExtent, type ObjectRange, VERSION } from "./format.ts";
import { PublishedCatalogue } from "./published_catalogue.ts";
import { type Named, shardsOf } from "./shards.ts";

const RANGE_OBJECTS = 512;

/** What is younger than this may belong to a publisher that has not stored its root yet. */
const GRACE_MS = 7 * 24 * 3600 * 1000;

/** An object to publish. Its digests are fetched only when its shard is written. */
export interface Publishable extends Named {
  digest(feature: FeatureSpec): MaybePromise<Uint8Array | undefined>;
}

/** What is in a prefix's `.capseek/`: each address, and when it was stored. */
export async function listPublished(prefix: string, options: RemoteOptions): Promise<Map<string, number | undefined>> {
  const objects = await listObjects(`${prefix}.capseek/`, options);
  return new Map(objects.map(({ name, modified }) => [`${prefix}.capseek/${name}`, modified]));
}

/** Stores the catalogue of a prefix's objects, which are in the order of a set. `trusted` shards are not stored again. */
export async function publishCatalogue(
  prefix: string,
  items: readonly Publishable[],
  options: RemoteOptions & { trusted: ReadonlySet<string>; features: readonly FeatureSpec[] },
): Promise<void> {
  const store = async (bytes: Uint8Array, signal: AbortSignal): Promise<string> => {
    const hash = hashOf(bytes);
    const address = shardAddress(prefix, hash);
    if (!options.trusted.has(address)) await putObject(address, bytes, { ...options, signal });
    return hash;
  };
  const groups = [...shardsOf(items)];
  const shards = await overlapping(groups, async ([group, totals], signal): Promise<Shard> => {
    const [rows, digests]: [Row[], Uint8Array[]] = [[], []];
    let offset = 0;
    const put = (digest: Uint8Array | undefined): DigestExtent | undefined => {
      if (!digest) return undefined;
      digests.push(digest);
      return [(offset += digest.length) - digest.length, digest.length, checksum(0, digest)];
    };
    for (const { name, entry: { identity, facts, details }, digest: digestOf } of group) {
      const entry = { identity, facts, details, hasDigest: false };
      const row: Row = { name, entry };
      for (const feature of options.features) {
        if (!isBaseFeature(feature) && !hasNoted(entry, feature)) continue;
        row[feature.digest.key] = put(await digestOf(feature));
        entry.hasDigest ||= row[feature.digest.key] !== undefined;
      }
      rows.push(row);
    }
    return { digests: await store(concat(digests), signal), rows: await store(pack(rows), signal), totals };
  }, options);
  const before = await PublishedCatalogue.find(prefix, { ...options, onWarning: undefined });
  const root = { version: VERSION, shards, stretches: objectRangesOf(groups.map(([group]) => group)) };
  await putObject(rootAddress(prefix), pack(root), options);
  // A query that is under way still reads the shards of the root before.
  const used = new Set([
    ...[...shards, ...before?.root.shards ?? []].flatMap(({ rows, digests }) => [rows, digests])
      .map((hash) => shardAddress(prefix, hash)),
    ...items.map(({ name, entry }) => indexAddress(prefix, prefix + name, entry.identity)),
  ]);
  await sweep(prefix, used, options);
}

function objectRangesOf(groups: readonly (readonly Named[])[]): ObjectRange[] {
  const objects = groups.flatMap((group, shard) =>
    group.map(({ name, entry }) => ({ ...entry.identity, name, shard }))
  );
  objects.sort((a, b) => compareKeys(a.name, b.name));
  return Array.from({ length: Math.ceil(objects.length / RANGE_OBJECTS) }, (_, at) => {
    const range = objects.slice(at * RANGE_OBJECTS, (at + 1) * RANGE_OBJECTS);
    const shards = [...new Set(range.map(({ shard }) => shard))];
    return { first: range[0]!.name, last: range.at(-1)!.name, hash: hashOfListing(range), shards };
  });
}

/** Deletes old shards and indexes that nothing uses. Age is by the server's clock, which has just dated the root. */
async function sweep(prefix: string, used: ReadonlySet<string>, options: RemoteOptions): Promise<void> {
  const there = await listPublished(prefix, options);
  const limit = (there.get(rootAddress(prefix)) ?? 0) - GRACE_MS;
  const isOurs = /^\.capseek\/(shards\/[\da-f]{32}|indexes\/[\da-f]{32}\.capseek)$/;
  const unused = [...there].filter(([address, storedAt = Infinity]) =>
    storedAt < limit && !used.has(address) && isOurs.test(address.slice(prefix.length))
  );
  try {
    await overlapping(unused, ([address], signal) => deleteObject(address, { ...options, signal }), options);
  } catch (error) {
    if (!(error instanceof CaptureError)) throw error;
    options.onWarning?.({ code: "INDEX_LOCATION", message: `${error.message}; it is unused, and stays there` });
  }
}
