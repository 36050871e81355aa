import { decodeText, viewOf } from "@capseek/codec";
import { Key, Kind } from "@capseek/dissect";
import type { Range } from "@capseek/reader";
import { addCounts, type UnmatchedCounts } from "../unmatched_counts.ts";
import { masksOf, type Network } from "../select/network.ts";
import { type CauseCounts, exceptionsIn, REVISION, type RunExceptions, upgraded } from "../select/passed_over.ts";
import { SegmentReader } from "./segment.ts";
import type { FlowSegment } from "../tables.ts";

/**
 * A digest says which hosts and ports one file has, so that a search of many files opens few. It is a 32-bit length, a
 * JSON header of that length, and then the IPv4 addresses, the IPv6 addresses and the ports, all big-endian. The ports
 * are a list, or a bit for each if that is shorter.
 */
export interface DigestHeader extends UnmatchedCounts {
  /** For IPv4 and IPv6: how many addresses are listed, and how many of their leading bits count. */
  readonly lists: readonly (readonly [count: number, bits: number])[];
  /** All of the file's runs taken as one; absent if every packet is plain. */
  readonly exceptions?: RunExceptions;
}

const PORT_MAP_BYTES = 0x10000 / 8;

/** A file with more addresses of one kind gets shorter prefixes instead. */
const MAX_ADDRESSES = 4096;

const WORDS = [1, 4] as const;

/** The addresses of one kind in a file. An IPv4 one is a number; an IPv6 one is its words, joined by commas. */
class AddressList {
  bits: number;
  #masks: Int32Array;
  #items = new Set<number | string>();

  constructor(words: number) {
    this.bits = words * 32;
    this.#masks = masksOf(this.bits, words);
  }

  get count(): number {
    return this.#items.size;
  }

  add(key: ArrayLike<number>, at: number): void {
    const masks = this.#masks;
    this.#items.add(
      masks.length === 1 ? key[at]! & masks[0]! : masks.map((mask, word) => mask & key[at + word]!).join(),
    );
    if (this.count <= MAX_ADDRESSES) return;
    const words = this.words();
    this.#masks = masksOf(this.bits -= 4, masks.length);
    this.#items = new Set();
    for (let next = 0; next < words.length; next += masks.length) this.add(words, next);
  }

  words(): number[] {
    return [...this.#items].flatMap((item) => typeof item === "number" ? item : item.split(",").map(Number));
  }
}

/** Makes a file's digest from its segments, inner headers included. */
export class DigestBuilder {
  readonly #lists = WORDS.map((words) => new AddressList(words));
  readonly #ports = new Set<number>();
  readonly #counts = { shortPackets: 0, nonIpPackets: 0 };
  #exceptions: RunExceptions | undefined;

  add(row: FlowSegment): void {
    const segment = new SegmentReader(row.data);
    const { key } = segment;
    addCounts(this.#counts, segment.header);
    while (segment.next()) {
      const list = this.#lists[key[Key.KIND]! & Kind.IPV6 ? 1 : 0]!;
      list.add(key, Key.SOURCE);
      list.add(key, Key.DESTINATION);
      if (key[Key.KIND]! & Kind.HAS_PORTS) this.#ports.add(key[Key.PORTS]! >>> 16).add(key[Key.PORTS]! & 0xffff);
    }
    for (const run of exceptionsIn(row)) this.#exceptions = this.#exceptions ? joined(this.#exceptions, run) : run;
  }

  finish(): Uint8Array {
    const lists = this.#lists.map(({ count, bits }) => [count, bits] as const);
    const header: DigestHeader = { ...this.#counts, lists, exceptions: this.#exceptions };
    const json = new TextEncoder().encode(JSON.stringify(header));
    const words = this.#lists.flatMap((list) => list.words());
    const portsAt = 4 + json.length + words.length * 4;
    const bytes = new Uint8Array(portsAt + Math.min(PORT_MAP_BYTES, this.#ports.size * 2));
    const view = viewOf(bytes);
    view.setUint32(0, json.length);
    bytes.set(json, 4);
    words.forEach((word, at) => view.setInt32(4 + json.length + at * 4, word));
    [...this.#ports].forEach((port, at) => {
      if (bytes.length - portsAt < PORT_MAP_BYTES) view.setUint16(portsAt + at * 2, port);
      else bytes[portsAt + (port >> 3)]! |= 1 << (port & 7);
    });
    return bytes;
  }
}

function joined(a: RunExceptions, b: RunExceptions): RunExceptions {
  const sum = (first: CauseCounts, second: CauseCounts): CauseCounts => {
    for (const cause in second) first[cause] = (first[cause] ?? 0) + second[cause]!;
    return first;
  };
  return {
    firstBlock: a.firstBlock,
    lastBlock: b.lastBlock,
    times: a.times && b.times && [Math.min(a.times[0], b.times[0]), Math.max(a.times[1], b.times[1])],
    counts: sum(a.counts, b.counts),
    deepCounts: sum(a.deepCounts, b.deepCounts),
    outerCounts: a.outerCounts && b.outerCounts && sum(a.outerCounts, b.outerCounts),
    linkTypes: [...new Set([...a.linkTypes, ...b.linkTypes])],
    hasFragments: a.hasFragments ?? b.hasFragments,
    revision: REVISION,
    outdated: a.outdated ?? b.outdated,
  };
}

/** Answers from a digest. A yes may be wrong, and a no never is. */
export class Digest {
  readonly header: DigestHeader;
  readonly #view: DataView;
  /** Where the IPv4 addresses, the IPv6 addresses and the ports start. */
  readonly #starts: readonly [number, number, number];

  constructor(bytes: Uint8Array) {
    this.#view = viewOf(bytes);
    const start = 4 + this.#view.getUint32(0);
    const header: DigestHeader = JSON.parse(decodeText(bytes.subarray(4, start)));
    this.header = { ...header, exceptions: header.exceptions && upgraded(header.exceptions) };
    const [four, six] = this.header.lists.map(([count]) => count) as [number, number];
    this.#starts = [start, start + four * 4, start + four * 4 + six * 16];
  }

  mayHaveHost({ kind, words, masks }: Network): boolean {
    const list = kind === Kind.IPV4 ? 0 : 1;
    const [count, bits] = this.header.lists[list]!;
    const compared = bits === masks.length * 32
      ? masks
      : masksOf(bits, masks.length).map((mask, at) => mask & masks[at]!);
    const view = this.#view;
    for (let at = this.#starts[list], left = count; left > 0; left--, at += masks.length * 4) {
      let word = 0;
      while (word < masks.length && ((view.getInt32(at + word * 4) ^ words[word]!) & compared[word]!) === 0) word++;
      if (word === masks.length) return true;
    }
    return false;
  }

  /** Whether it lists addresses, and not just their networks. */
  get hasWholeAddresses(): boolean {
    return this.header.lists.every(([, bits], list) => bits === 32 * WORDS[list]!);
  }

  /** Whether any of those addresses, as a key's source, passes a test. */
  someAddress(test: (key: Int32Array) => boolean): boolean {
    const key = new Int32Array(Key.WORDS);
    return WORDS.some((words, list) => {
      key[Key.KIND] = words === 1 ? Kind.IPV4 : Kind.IPV6;
      for (let at = this.#starts[list]!; at < this.#starts[list + 1]!;) {
        for (let word = 0; word < words; word++, at += 4) key[Key.SOURCE + word] = this.#view.getInt32(at);
        if (test(key)) return true;
      }
      return false;
    });
  }

  mayHavePort({ from, to }: Range): boolean {
    const view = this.#view;
    const start = this.#starts[2];
    if (view.byteLength - start === PORT_MAP_BYTES) {
      for (let port = from; port <= to; port++) if (view.getUint8(start + (port >> 3)) & 1 << (port & 7)) return true;
      return false;
    }
    for (let at = start; at < view.byteLength; at += 2) {
      if (view.getUint16(at) >= from && view.getUint16(at) <= to) return true;
    }
    return false;
  }

  /** Whether it has both ports of a flow. */
  mayHavePortsOf(key: Int32Array): boolean {
    const ports = key[Key.KIND]! & Kind.HAS_PORTS ? [key[Key.PORTS]! >>> 16, key[Key.PORTS]! & 0xffff] : [];
    return ports.every((port) => this.mayHavePort({ from: port, to: port }));
  }
}
