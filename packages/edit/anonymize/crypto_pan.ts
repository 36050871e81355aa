import { createCipheriv } from "node:crypto";
import { viewOf } from "@capseek/codec";

/** AES's block, and the longest address. */
const BLOCK = 16;

/**
 * Crypto-PAn, by Xu, Fan, Ammar and Moon. Whether a bit is flipped depends only on the key and on the bits before it, so
 * two addresses that share a prefix get pseudonyms that share one of the same length.
 */
export class CryptoPan {
  readonly #cipher: { update(blocks: Uint8Array): Uint8Array };
  readonly #pad: Int32Array;
  /** One block for each bit of an address, so that all take one call of the cipher. */
  static readonly #blocks = new Uint8Array(8 * BLOCK * BLOCK);
  static readonly #view = viewOf(CryptoPan.#blocks);
  static readonly #address = new Uint8Array(BLOCK);
  static readonly #addressView = viewOf(CryptoPan.#address);

  /** `key` has the key of AES, and then what the pad is made of. */
  constructor(key: Uint8Array) {
    this.#cipher = createCipheriv("aes-128-ecb", key.subarray(0, BLOCK), null).setAutoPadding(false);
    const pad = viewOf(this.#cipher.update(key.subarray(BLOCK)));
    this.#pad = Int32Array.from([0, 4, 8, 12], (at) => pad.getInt32(at));
  }

  /** Changes an address into its pseudonym, but only in the bits from `from` up to `to`. */
  map(address: Uint8Array, from = 0, to: number = 8 * address.length): void {
    const flips = this.#encrypt(address, from, to);
    for (let bit = from; bit < to; bit++) address[bit >> 3]! ^= (flips[(bit - from) * BLOCK]! & 0x80) >> (bit & 7);
  }

  /** Changes it back. Each bit needs the true ones before it. */
  unmap(address: Uint8Array, from = 0, to: number = 8 * address.length): void {
    for (let bit = from; bit < to; bit++) this.map(address, bit, bit + 1);
  }

  /** For each bit, encrypts the bits before it with the rest of the pad. */
  #encrypt(address: Uint8Array, from: number, to: number): Uint8Array {
    const view = CryptoPan.#view, words = CryptoPan.#addressView, pad = this.#pad;
    CryptoPan.#address.set(address);
    for (let bit = from, at = 0; bit < to; bit++) {
      for (let word = 0; word < 4; word++, at += 4) {
        const known = bit - 32 * word, mask = known <= 0 ? 0 : known >= 32 ? -1 : -1 << 32 - known;
        view.setInt32(at, words.getInt32(4 * word) & mask | pad[word]! & ~mask);
      }
    }
    return this.#cipher.update(CryptoPan.#blocks.subarray(0, (to - from) * BLOCK));
  }
}
