import { decodeText, viewOf } from "@capseek/codec";
import { PassedOver } from "@capseek/flows/parts";
import { checksum } from "@capseek/index";
import { type Domains, domainsOf } from "../domains.ts";
import { type Hidden, markOf } from "./segment.ts";
import type { NameSegment } from "./tables.ts";

/**
 * A digest says which domains one file has, so that a search of many files opens few. It is a 32-bit length, this header
 * as JSON of that length, and a Bloom filter of every name and the domains above it.
 */
interface Header extends Hidden {
  /** Whether any of its flows may have any name. */
  readonly isUnsure: boolean;
}

const BITS_A_DOMAIN = 16;
const PROBES = 4;
const MOST_DOMAINS = 2 ** 18;

/** So many flows of each kind are listed. They serve only the explanation of an empty answer. */
const MOST_LISTED = { late: 256, begun: 8192 };

/** Calls `visit` with each bit of a domain's hash among so many bytes, for as long as that returns true. */
function everyBit(hash: number, length: number, visit: (bit: number) => unknown): boolean {
  const step = Math.imul(hash, 0x9e3779b1) >>> 8 | 1;
  for (let probe = 0; probe < PROBES; probe++) if (!visit(((hash >>> 0) + probe * step) % (8 * length))) return false;
  return true;
}

const hashOf = (domain: string): number => checksum(0, domain);

/** Adds up what consecutive segments or files know of the names that cannot be seen. */
export class HiddenSum {
  /** The flows that began before the first of them, by their marks. */
  readonly late: Map<number, number[]> = new Map();
  readonly begun: Set<number> = new Set();
  readonly passedOver: PassedOver = new PassedOver(true);
  tunnelCount = 0;

  add({ late, begun, passedOver, tunnelCount }: Hidden): void {
    for (const key of late) {
      const mark = markOf(Int32Array.from(key));
      // A flow that goes on is moved to the end, where it is the last to be forgotten.
      if (this.begun.delete(mark)) this.begun.add(mark);
      else if (this.late.size < 2 ** 16) this.late.set(mark, key);
    }
    for (const mark of begun) this.begun.add(mark);
    for (const mark of this.begun) if (this.begun.size <= 2 ** 20 || !this.begun.delete(mark)) break;
    if (passedOver) this.passedOver.addTally(passedOver);
    this.tunnelCount += tunnelCount;
  }
}

/** Makes a file's digest from its segments. */
export class NameDigestBuilder {
  readonly #hashes = new Set<number>();
  readonly #hidden = new HiddenSum();
  #isUnsure = false;

  add({ names, flows, hidden }: NameSegment): void {
    this.#hidden.add(JSON.parse(hidden));
    this.#isUnsure ||= viewOf(flows).getInt32(0) > 0 || this.#hashes.size > MOST_DOMAINS;
    if (this.#isUnsure) return;
    for (const name of names.split("\n").slice(1)) {
      for (const domain of domainsOf(name)) this.#hashes.add(hashOf(domain));
    }
  }

  finish(): Uint8Array {
    const { late, begun, passedOver, tunnelCount } = this.#hidden;
    const header: Header = {
      isUnsure: this.#isUnsure,
      late: [...late.values()].slice(0, MOST_LISTED.late),
      begun: [...begun].slice(-MOST_LISTED.begun),
      passedOver: passedOver.takeTally(),
      tunnelCount,
    };
    const json = new TextEncoder().encode(JSON.stringify(header));
    const bytes = new Uint8Array(4 + json.length + 1 + (this.#isUnsure ? 0 : this.#hashes.size * BITS_A_DOMAIN / 8));
    const filter = bytes.subarray(4 + json.length);
    viewOf(bytes).setUint32(0, json.length);
    bytes.set(json, 4);
    for (const hash of this.#hashes) everyBit(hash, filter.length, (bit) => filter[bit >> 3]! |= 1 << (bit & 7));
    return bytes;
  }
}

/** A test of digests. It gives what a file knows of hidden names if that file has none of the domains. */
export function digestTest({ all }: Domains): (digest: Uint8Array) => Hidden | undefined {
  let hashes: number[] | undefined;
  return (digest) => {
    const filterAt = 4 + viewOf(digest).getUint32(0), filter = digest.subarray(filterAt);
    const has = (bit: number): number => filter[bit >> 3]! & 1 << (bit & 7);
    if ((hashes ??= [...all].map(hashOf)).some((hash) => everyBit(hash, filter.length, has))) return undefined;
    const header: Header = JSON.parse(decodeText(digest.subarray(4, filterAt)));
    return header.isUnsure ? undefined : header;
  };
}
