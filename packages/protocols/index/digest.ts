/**
 * A digest says which domains one file has, so that a search of many files opens few. It is a 32-bit length, `Hidden`
 * as JSON of that length, and a Bloom filter of every name and the domains above it. A file with too many names, or too
 * many flows that may have any name, has a
 * filter of one byte, with every bit set.
 */
import { decodeText, viewOf } from "@capseek/codec";
import { checksum } from "@capseek/index";
import { type Domains, domainsOf } from "../domains.ts";
import { HiddenSum } from "./hidden_sum.ts";
import { type Hidden, visitFlows } from "./segment.ts";
import type { NameSegment } from "./tables.ts";

/** A list of a thousand domains then opens about one file in a hundred for nothing. */
const BITS_A_DOMAIN = 24;
const PROBES = 16;
const LEAST_FILTER_BYTES = 64;
const MOST_DOMAINS = 2 ** 18;

/** A file that has more flows that may have any name is always looked into. */
const MOST_UNSURE = 256;

/** So many flows of each kind are listed. They serve only the explanation of an empty answer. */
const MOST_LISTED = { late: 256, begun: 4096, opened: 1024 };

/** Calls `visit` with each bit of a domain's hash among so many bytes, for as long as that returns true. */
function everyBit(hash: number, length: number, visit: (bit: number) => unknown): boolean {
  for (let probe = 0; probe < PROBES; probe++) {
    let mixed = Math.imul(hash + probe * 0x632be5ab ^ hash >>> 16, 0x9e3779b1);
    mixed = Math.imul(mixed ^ mixed >>> 15, 0x85ebca6b);
    if (!visit(((mixed ^ mixed >>> 13) >>> 0) % (8 * length))) return false;
  }
  return true;
}

const hashOf = (domain: string): number => checksum(0, domain);

/** Makes a file's digest from its segments. */
export class NameDigestBuilder {
  readonly #hashes = new Set<number>();
  readonly #hidden = new HiddenSum();
  #isUnsure = false;

  add(segment: NameSegment): void {
    const { names, flows, hidden } = segment, sum = this.#hidden;
    sum.add(JSON.parse(hidden));
    this.#isUnsure ||= sum.unsureFlows.length + viewOf(flows).getInt32(0) > MOST_UNSURE ||
      this.#hashes.size > MOST_DOMAINS;
    if (this.#isUnsure) return;
    visitFlows(segment, [], (key) => sum.unsureFlows.push([...key]));
    for (const name of names.split("\n").slice(1)) {
      for (const domain of domainsOf(name)) this.#hashes.add(hashOf(domain));
    }
  }

  finish(): Uint8Array {
    const { late, unsureFlows, begun, opened, passedOver, tunnelCount } = this.#hidden;
    const header: Hidden = {
      late: [...late.values()].slice(0, MOST_LISTED.late),
      doubted: this.#isUnsure ? [] : unsureFlows,
      begun: [...begun].slice(-MOST_LISTED.begun),
      opened: [...opened].slice(-MOST_LISTED.opened),
      passedOver: passedOver.takeCounters(),
      tunnelCount,
    };
    const json = new TextEncoder().encode(JSON.stringify(header));
    const bytes = new Uint8Array(
      4 + json.length + (this.#isUnsure ? 1 : LEAST_FILTER_BYTES + this.#hashes.size * BITS_A_DOMAIN / 8),
    );
    const filter = bytes.subarray(4 + json.length);
    viewOf(bytes).setUint32(0, json.length);
    bytes.set(json, 4);
    if (this.#isUnsure) filter.fill(0xff);
    else for (const hash of this.#hashes) everyBit(hash, filter.length, (bit) => filter[bit >> 3]! |= 1 << (bit & 7));
    return bytes;
  }
}

/** A test of whether a digest's file has none of the domains. */
export function digestTest({ all }: Domains): (digest: Uint8Array) => boolean {
  let hashes: number[] | undefined;
  return (digest) => {
    const filter = digest.subarray(4 + viewOf(digest).getUint32(0));
    const has = (bit: number): number => filter[bit >> 3]! & 1 << (bit & 7);
    return !(hashes ??= [...all].map(hashOf)).some((hash) => everyBit(hash, filter.length, has));
  };
}

/** What a digest's file knows of the names that cannot be seen. */
export function hiddenIn(digest: Uint8Array): Hidden {
  return JSON.parse(decodeText(digest.subarray(4, 4 + viewOf(digest).getUint32(0))));
}
