/**
 * A digest says which domains one file has, so that a search of many files opens few. It is a 32-bit length with its top
 * bit set, its segments' edges of that length, and a Bloom filter of every name and the domains above it. A file with too
 * many names or edges has no edges, and a filter of one byte with every bit set.
 */
import { concat, viewOf } from "@capseek/codec";
import { checksum } from "@capseek/index";
import { filterOf, mayHave } from "../bloom_filter.ts";
import { type Domains, domainsOf } from "../domains.ts";
import type { NameSegment } from "./tables.ts";

const MOST_DOMAINS = 2 ** 18;

/** About 30,000 edges. */
const MOST_EDGE_BYTES = 2 ** 20;

/** A digest without this bit was made from the former tables. */
const CURRENT = 2 ** 31;

const hashOf = (domain: string): number => checksum(0, domain);

/** Makes a file's digest from its segments. */
export class NameDigestBuilder {
  readonly #hashes = new Set<number>();
  readonly #edges: Uint8Array[] = [];
  #edgeBytes = 0;
  #isFull = false;

  add({ names, edges }: NameSegment): void {
    this.#isFull ||= (this.#edgeBytes += edges.length) > MOST_EDGE_BYTES || this.#hashes.size > MOST_DOMAINS;
    if (this.#isFull) return;
    this.#edges.push(edges.slice());
    for (const name of names.split("\n").slice(1)) {
      for (const domain of domainsOf(name)) this.#hashes.add(hashOf(domain));
    }
  }

  finish(): Uint8Array {
    if (this.#isFull) return Uint8Array.of(CURRENT >>> 24, 0, 0, 0, 0xff);
    const bytes = concat([new Uint8Array(4), ...this.#edges, filterOf(this.#hashes)]);
    viewOf(bytes).setUint32(0, CURRENT + this.#edgeBytes);
    return bytes;
  }
}

/** Whether an earlier release made a digest, which then may lack any name. */
export function isOutdated(digest: Uint8Array): boolean {
  return viewOf(digest).getUint32(0) < CURRENT;
}

/** The edges of a digest's file. */
export function edgesIn(digest: Uint8Array): Uint8Array {
  return digest.subarray(4, 4 + viewOf(digest).getUint32(0) - CURRENT);
}

/** A test of whether a digest's file has none of the domains. */
export function digestTest({ all }: Domains): (digest: Uint8Array) => boolean {
  let hashes: number[] | undefined;
  return (digest) => {
    const filter = digest.subarray(4 + edgesIn(digest).length);
    return !(hashes ??= [...all].map(hashOf)).some((hash) => mayHave(filter, hash));
  };
}
