import { Key, Kind } from "@capseek/dissect";
import type { Digest } from "../index/digest.ts";
import { type Host, inNetwork } from "./network.ts";

const { KIND, PORTS, SOURCE, DESTINATION } = Key;

/** Up to this many are looked for in a digest one by one; and up to the second, if it has only networks to offer. */
const [FEW, MOST_TRIED] = [4, 64];

/** Stands for a port that is not known, and so may be any; and for none. */
const [ANY_PORT, NO_PORT] = [-1, -2];

/** Any number of hosts and networks. A test takes one look into a hash table for each size of network among them. */
export class HostSet {
  /** Whether any of them has a port. */
  readonly hasPorts: boolean;
  readonly #hosts: readonly Host[];
  readonly #sizes: { readonly kind: number; readonly masks: Int32Array }[];
  /** Chains of places among the hosts, from 1: the first for each hash, and the next after each. */
  readonly #firsts: Int32Array;
  readonly #nexts: Int32Array;

  constructor(hosts: readonly Host[]) {
    this.#hosts = hosts;
    this.hasPorts = hosts.some(({ port }) => port !== undefined);
    this.#firsts = new Int32Array(2 ** (34 - Math.clz32(hosts.length)));
    this.#nexts = new Int32Array(hosts.length + 1);
    const kinds = new Map<Int32Array, number>();
    hosts.forEach(({ kind, words, masks }, at) => {
      const slot = this.#slotOf(words, 0, masks);
      kinds.set(masks, kind);
      this.#nexts[at + 1] = this.#firsts[slot]!;
      this.#firsts[slot] = at + 1;
    });
    this.#sizes = [...kinds].map(([masks, kind]) => ({ kind, masks }));
  }

  /** Whether either end of a key is one of them. With `anyPort`, the addresses alone decide. */
  has(key: Int32Array, anyPort = false): boolean {
    const ports = key[PORTS]!, unknown = anyPort ? ANY_PORT : key[KIND]! & Kind.HAS_PORTS ? 0 : NO_PORT;
    return this.#hasEnd(key, SOURCE, unknown || ports >>> 16) ||
      this.#hasEnd(key, DESTINATION, unknown || ports & 0xffff);
  }

  /** The places in their list of those that are either end of a key. One may be given twice. */
  placesOf(key: Int32Array): number[] {
    const places: number[] = [], ports = key[PORTS]!, unknown = key[KIND]! & Kind.HAS_PORTS ? 0 : NO_PORT;
    this.#hasEnd(key, SOURCE, unknown || ports >>> 16, places);
    this.#hasEnd(key, DESTINATION, unknown || ports & 0xffff, places);
    return places;
  }

  /** False only if a file has none of their addresses. */
  mayBeIn(digest: Digest): boolean {
    if (this.#hosts.length <= FEW || !digest.hasWholeAddresses) return this.mayPass(digest);
    return digest.someAddress((key) => this.#hasEnd(key, SOURCE, ANY_PORT));
  }

  /** The same for a filter that can only be asked for one after another. */
  mayPass(filter: Pick<Digest, "mayHaveHost">): boolean {
    return this.#hosts.length > MOST_TRIED || this.#hosts.some((host) => filter.mayHaveHost(host));
  }

  /** With `places`, it goes on after the first, and adds each to those. */
  #hasEnd(key: Int32Array, start: number, port: number, places?: number[]): boolean {
    const hosts = this.#hosts, sizes = this.#sizes;
    for (let size = 0; size < sizes.length; size++) {
      const { kind, masks } = sizes[size]!;
      if (!(key[KIND]! & kind)) continue;
      for (let at = this.#firsts[this.#slotOf(key, start, masks)]!; at !== 0; at = this.#nexts[at]!) {
        const host = hosts[at - 1]!;
        if (host.kind === kind && inNetwork(key, start, host) && (port === ANY_PORT || (host.port ?? port) === port)) {
          if (!places) return true;
          places.push(at - 1);
        }
      }
    }
    return false;
  }

  #slotOf(words: ArrayLike<number>, start: number, masks: Int32Array): number {
    let hash = 0;
    for (let word = 0; word < masks.length; word++) {
      hash = Math.imul(hash ^ hash >>> 15 ^ words[start + word]! & masks[word]!, 0x9e3779b1);
    }
    return hash >>> Math.clz32(this.#firsts.length - 1);
  }
}
