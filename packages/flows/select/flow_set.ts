import { Key, Kind, orient } from "@capseek/dissect";
import type { Narrowing } from "@capseek/reader";
import { hashOf } from "../key_hash.ts";
import { Conditions } from "./conditions.ts";
import { type Counting, FlowNarrowing } from "./flow_narrowing.ts";
import { PassedOver } from "./passed_over.ts";

const BITS = 24;

/** A table of so few bits stays in the processor's cache, and rules most flows out while the set is small. */
const FEW_BITS = 16;

/** Up to this many flows are also listed, so that Bloom filters and a catalogue's digests can be asked for each. */
const MOST_LISTED = 2048;

/** Any number of flows in two megabytes. It may take a few others for members, but never misses one. */
export class FlowSet {
  readonly #bits = new Uint8Array(2 ** BITS / 8);
  readonly #fewBits = new Uint8Array(2 ** FEW_BITS / 8);
  readonly #seed = Math.random() * 2 ** 32 | 0;
  readonly #key = new Int32Array(Key.WORDS);
  #listed: Int32Array[] | undefined = [];
  readonly #listedHashes = new Map<number, Int32Array>();
  #hasPairs = false;

  /** Adds the flow of a key, which may be either way round. */
  add(key: Int32Array): void {
    const hash = this.#set(this.#oriented(key, false));
    if (!this.#listed || this.#listedHashes.get(hash)?.every((word, at) => word === this.#key[at])) return;
    this.#listedHashes.set(hash, this.#key.slice());
    if (this.#listed.push(this.#listedHashes.get(hash)!) > MOST_LISTED) this.#listed = undefined;
  }

  /** Adds every flow between a key's two addresses. */
  addPair(key: Int32Array): void {
    this.#set(this.#oriented(key, true));
    this.#hasPairs = true;
    this.#listed = undefined;
  }

  /** Whether it may have the flow of a key that is oriented. */
  has(key: Int32Array): boolean {
    return this.#isSet(key) || (this.#hasPairs && this.#isSet(this.#oriented(key, true)));
  }

  /** Rules out the runs and files that have neither a packet of these flows, at any depth, nor a fragment. */
  narrowing(passedOver: PassedOver = new PassedOver(true), counting: Counting = {}): Narrowing {
    const own = { keys: this.#listed, test: (key: Int32Array) => this.has(key) };
    return new FlowNarrowing(new Conditions({ deep: true }, own), passedOver, counting);
  }

  #oriented(from: Int32Array, asPair: boolean): Int32Array {
    const key = this.#key, isShort = (from[Key.KIND]! & Kind.IPV4) !== 0;
    for (let word = 0; word < Key.WORDS; word++) {
      key[word] = isShort && word > Key.SOURCE && word !== Key.DESTINATION ? 0 : from[word]!;
    }
    if (asPair) [key[Key.KIND], key[Key.PORTS]] = [key[Key.KIND]! & (Kind.IPV4 | Kind.IPV6), 0];
    orient(key);
    return key;
  }

  #set(key: Int32Array): number {
    const hash = hashOf(key, 0, this.#seed), bit = hash >>> 32 - BITS;
    this.#bits[bit >> 3]! |= 1 << (bit & 7);
    this.#fewBits[hash >>> 35 - FEW_BITS]! |= 1 << (hash & 7);
    return hash;
  }

  #isSet(key: Int32Array): boolean {
    const hash = hashOf(key, 0, this.#seed), bit = hash >>> 32 - BITS;
    return (this.#fewBits[hash >>> 35 - FEW_BITS]! & 1 << (hash & 7)) !== 0 &&
      (this.#bits[bit >> 3]! & 1 << (bit & 7)) !== 0;
  }
}
