import { Key, Kind } from "@capseek/dissect";
import type { Digest } from "../index/digest.ts";
import { type Host, inNetwork } from "./network.ts";

const { KIND, PORTS, SOURCE, DESTINATION } = Key;

/** Up to this many are looked for in a digest one by one; and up to the second, if it has only networks to offer. */
const [FEW, MOST_TRIED] = [4, 64];

/** The port of a host that names none, and of an end that has none. */
const NO_PORT = -1;

/** Any number of hosts and networks. A test takes one look into a hash table for each size of network among them. */
export class HostSet {
  /** Whether any of them has a port. */
  readonly hasPorts: boolean;
  readonly #hosts: readonly Host[];
  readonly #sizes: { readonly kind: number; readonly masks: Int32Array }[];
  /** Chains of places among the hosts, from 1: the first for each hash, and the next after each. */
  readonly #firsts: Int32Array;
  readonly #nexts: Int32Array;
  #withoutPorts: HostSet | undefined;

  constructor(hosts: readonly Host[]) {
    this.#hosts = hosts;
    this.hasPorts = hosts.some(({ port }) => port !== undefined);
    this.#firsts = new Int32Array(2 ** (34 - Math.clz32(hosts.length)));
    this.#nexts = new Int32Array(hosts.length + 1);
    const kinds = new Map<Int32Array, number>();
    hosts.forEach(({ kind, words, masks, port = NO_PORT }, at) => {
      const slot = this.#slotOf(words, 0, masks, port);
      kinds.set(masks, kind);
      this.#nexts[at + 1] = this.#firsts[slot]!;
      this.#firsts[slot] = at + 1;
    });
    this.#sizes = [...kinds].map(([masks, kind]) => ({ kind, masks }));
  }

  /** Whether either end of a key is one of them. With `anyPort`, the addresses alone decide. */
  has(key: Int32Array, anyPort = false): boolean {
    if (anyPort && this.hasPorts) return this.#addresses.has(key);
    const ports = key[PORTS]!, unknown = key[KIND]! & Kind.HAS_PORTS ? 0 : NO_PORT;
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
    return digest.someAddress((key) => this.#addresses.#hasEnd(key, SOURCE, NO_PORT));
  }

  /** The same for a filter that can only be asked for one after another. */
  mayPass(filter: Pick<Digest, "mayHaveHost">): boolean {
    return this.#hosts.length > MOST_TRIED || this.#hosts.some((host) => filter.mayHaveHost(host));
  }

  /** The same hosts without their ports, each once. */
  get #addresses(): HostSet {
    if (!this.hasPorts) return this;
    const distinct = (): Map<string, Host> =>
      new Map(this.#hosts.map((host) => [`${host.words} ${host.masks}`, { ...host, port: undefined }]));
    return this.#withoutPorts ??= new HostSet([...distinct().values()]);
  }

  /** With `places`, it goes on after the first, and adds each to those. */
  #hasEnd(key: Int32Array, start: number, port: number, places?: number[]): boolean {
    return this.#hasHost(key, start, NO_PORT, places) ||
      (this.hasPorts && port !== NO_PORT && this.#hasHost(key, start, port, places));
  }

  /** The same for the hosts that name just this port, or none. */
  #hasHost(key: Int32Array, start: number, port: number, places?: number[]): boolean {
    const hosts = this.#hosts, sizes = this.#sizes;
    for (let size = 0; size < sizes.length; size++) {
      const { kind, masks } = sizes[size]!;
      if (!(key[KIND]! & kind)) continue;
      for (let at = this.#firsts[this.#slotOf(key, start, masks, port)]!; at !== 0; at = this.#nexts[at]!) {
        const host = hosts[at - 1]!;
        if (
          host.kind === kind && host.masks === masks && (host.port ?? NO_PORT) === port && inNetwork(key, start, host)
        ) {
          if (!places) return true;
          places.push(at - 1);
        }
      }
    }
    return false;
  }

  #slotOf(words: ArrayLike<number>, start: number, masks: Int32Array, port: number): number {
    let hash = Math.imul(port, 0x85ebca6b);
    for (let word = 0; word < masks.length; word++) {
      hash = Math.imul(hash ^ hash >>> 15 ^ words[start + word]! & masks[word]!, 0x9e3779b1);
    }
    return hash >>> Math.clz32(this.#firsts.length - 1);
  }
}
