import { viewOf } from "@capseek/codec";
import { addressWords, Key } from "@capseek/dissect";
import { INNER } from "./segment.ts";

/**
 * A Bloom filter of a segment's oriented keys, so that looking for one flow reads only the segments that may have it.
 * It is little-endian 32-bit words, and a key sets four bits in one of them. Indexes store it, so the hash is fixed.
 */
export class FlowBloomFilter {
  readonly bytes: Uint8Array;
  readonly #view: DataView;
  readonly #words: number;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
    this.#view = viewOf(bytes);
    this.#words = bytes.length >> 2;
  }

  /** The length in bytes for this many flows, at which about one absent key in a hundred passes. */
  static lengthFor(flowCount: number): number {
    return 4 * ((flowCount >> 1) + 1);
  }

  /** Adds the key that starts at `at` in `keys`. */
  add(keys: Int32Array, at: number): void {
    const hash = hashOf(keys, at);
    const offset = this.#offsetOf(hash);
    this.#view.setInt32(offset, this.#view.getInt32(offset, true) | bitsOf(hash), true);
  }

  /** False only if the key was not added. */
  mayHave(key: Int32Array): boolean {
    const hash = hashOf(key, 0);
    return (~this.#view.getInt32(this.#offsetOf(hash), true) & bitsOf(hash)) === 0;
  }

  #offsetOf(hash: number): number {
    return 4 * ((hash >>> 1) % this.#words);
  }
}

function mix(hash: number, word: number): number {
  hash = Math.imul(hash ^ word, 0x85ebca6b);
  return hash ^ hash >>> 13;
}

function hashOf(keys: Int32Array, at: number): number {
  let hash = mix(mix(0, keys[at + Key.KIND]! & ~(INNER << 8)), keys[at + Key.PORTS]!);
  for (let word = 0; word < addressWords(keys, at); word++) {
    hash = mix(mix(hash, keys[at + Key.SOURCE + word]!), keys[at + Key.DESTINATION + word]!);
  }
  return hash;
}

function bitsOf(hash: number): number {
  const mixed = Math.imul(hash, 0xc2b2ae35);
  return 1 << (mixed >>> 27) | 1 << (mixed >>> 22) | 1 << (mixed >>> 17) | 1 << (mixed >>> 12);
}
