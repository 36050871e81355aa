/**
 * What a published catalogue is made of. Only the root has a fixed name, and it is stored last. All else is named after
 * its content and never changes, so whichever of two publishers writes last leaves a whole catalogue.
 */
import { createHash } from "node:crypto";
import { gunzipSync, gzipSync } from "node:zlib";
import { type Identity, orNothing } from "@capseek/handlers";
import type { Entry, Facts } from "../catalogue/entry.ts";
import type { DigestKey } from "../feature.ts";

/** A root of any other version is not used. */
export const VERSION = 1;

/** A smaller object is fetched sooner than its index. */
export const PUBLISHED_INDEX_BYTES: number = 2 ** 20;

/** All that every query reads. */
export interface Root {
  readonly version: number;
  readonly shards: readonly Shard[];
  /** The ranges of objects, in the order of their keys. This key is stored, so it keeps its spelling. */
  readonly stretches: readonly ObjectRange[];
}

/** Some rows, which are stored as one object, and their digests as another. */
export interface Shard {
  readonly rows: string;
  readonly digests: string;
  /**
   * Set for sound captures that follow each other in time, whose rows are needed only by a query that reaches them.
   * `facts` has their sums, and `lastStartNs` is when the last of them begins.
   */
  readonly totals?: { readonly facts: Facts; readonly lastStartNs: string };
}

/** Objects that follow each other by key. If a listing gives the same hash, their rows hold without being read. */
export interface ObjectRange {
  readonly first: string;
  readonly last: string;
  readonly hash: string;
  /** The shards that have the rows of these objects, as indexes into the root's `shards`. */
  readonly shards: readonly number[];
}

/** A part of a shard's object of digests. */
export type DigestExtent = readonly [offset: number, length: number, checksum: number];

/** One object's entry, by its key without the prefix, and where its digest of each feature is. */
export interface Row extends Partial<Record<DigestKey, DigestExtent>> {
  readonly name: string;
  readonly entry: Entry;
}

export const rootAddress = (prefix: string): string => `${prefix}.capseek/catalogue.json.gz`;
export const shardAddress = (prefix: string, hash: string): string => `${prefix}.capseek/shards/${hash}`;

export function hashOf(content: Uint8Array | string): string {
  return createHash("sha256").update(content).digest("hex").slice(0, 32);
}

/** Changes if any of the objects is replaced or deleted, or another comes between them. */
export function hashOfListing(objects: readonly (Identity & { name: string })[]): string {
  return hashOf(objects.map(({ name, size, stamp }) => `${name.length} ${name} ${size} ${stamp}`).join("\n"));
}

export function pack(value: Root | readonly Row[]): Uint8Array {
  return gzipSync(JSON.stringify(value));
}

/** `undefined` for damaged bytes. */
export function unpack<Value>(bytes: Uint8Array): Value | undefined {
  return orNothing(() => JSON.parse(gunzipSync(bytes).toString()));
}
