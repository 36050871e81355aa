import { viewOf } from "@capseek/codec";

const SLOT_BITS = 16;

/** Remembers the last pseudonym with each hash, so that memory is the same for any number of addresses. */
export class AddressCache {
  /** For each slot, the words of an address and then those of its pseudonym. Zeros stand for themselves. */
  readonly #slots: Int32Array;
  readonly #address: Uint8Array;
  readonly #view: DataView;
  readonly #map: (address: Uint8Array) => void;
  /** Where each word of an address begins. The last of a MAC address overlaps the first. */
  readonly #starts: Int32Array;

  /** For addresses of `length` bytes, which `map` changes in place. */
  constructor(length: number, map: (address: Uint8Array) => void) {
    this.#starts = Int32Array.from({ length: Math.ceil(length / 4) }, (_, word) => Math.min(4 * word, length - 4));
    this.#slots = new Int32Array(2 * this.#starts.length << SLOT_BITS);
    this.#address = new Uint8Array(length);
    this.#view = viewOf(this.#address);
    this.#map = map;
  }

  /** Replaces an address with its pseudonym. Returns whether that is another. */
  replace(view: DataView, at: number): boolean {
    const slots = this.#slots, starts = this.#starts, count = starts.length;
    let hash = 0, isKnown = true, differs = false;
    for (let word = 0; word < count; word++) {
      hash = Math.imul(hash ^ hash >>> 15 ^ view.getInt32(at + starts[word]!), 0x9e3779b1);
    }
    const slot = 2 * count * (hash >>> 32 - SLOT_BITS);
    for (let word = 0; word < count; word++) isKnown &&= slots[slot + word] === view.getInt32(at + starts[word]!);
    if (!isKnown) this.#learn(view, at, slot);
    for (let word = 0; word < count; word++) {
      const value = slots[slot + count + word]!;
      differs ||= value !== slots[slot + word];
      view.setInt32(at + starts[word]!, value);
    }
    return differs;
  }

  #learn(view: DataView, at: number, slot: number): void {
    const slots = this.#slots, starts = this.#starts;
    starts.forEach((start, word) => this.#view.setInt32(start, slots[slot + word] = view.getInt32(at + start)));
    this.#map(this.#address);
    starts.forEach((start, word) => slots[slot + starts.length + word] = this.#view.getInt32(start));
  }
}
