import { Key, Kind } from "@capseek/dissect";
import type { KeyVisitor } from "./select/selected_keys.ts";

const { KIND, SOURCE, DESTINATION } = Key;
const { IPV4 } = Kind;

/** The table is small enough to stay in the processor's cache. */
const SLOT_BITS = 13;

/** A slot is these words. A sum is passed on before it could overflow one. */
const [FROM, TO, PACKETS, BYTES, WORDS] = [0, 1, 2, 3, 4];
const MOST = 2 ** 30;

/** Takes what a key's source has sent to its destination. */
export type PairSink = (key: Int32Array, packets: number, bytes: number) => void;

/** Sums up the packets between IPv4 addresses that have talked lately, which spares most packets a look in a large table. */
export class RecentPairs {
  readonly #sink: PairSink;
  readonly #slots = new Int32Array(WORDS << SLOT_BITS);
  readonly #key = new Int32Array(Key.WORDS);

  constructor(sink: PairSink) {
    this.#sink = sink;
    this.#key[KIND] = IPV4;
  }

  readonly add: KeyVisitor = (key, { originalLength }) => {
    if (!(key[KIND]! & IPV4) || originalLength >= MOST) return this.#sink(key, 1, originalLength);
    const slots = this.#slots, from = key[SOURCE]!, to = key[DESTINATION]!;
    const at = WORDS * (Math.imul(Math.imul(from, 0x85ebca6b) ^ to, 0x9e3779b1) >>> 32 - SLOT_BITS);
    if (slots[at + FROM] !== from || slots[at + TO] !== to || (slots[at + PACKETS]! | slots[at + BYTES]!) >= MOST) {
      this.#passOn(at);
      slots[at + FROM] = from;
      slots[at + TO] = to;
    }
    slots[at + PACKETS]!++;
    slots[at + BYTES]! += originalLength;
  };

  /** Passes on all that it holds. */
  flush(): void {
    for (let at = 0; at < this.#slots.length; at += WORDS) this.#passOn(at);
  }

  #passOn(at: number): void {
    const slots = this.#slots, key = this.#key;
    if (slots[at + PACKETS] === 0) return;
    key[SOURCE] = slots[at + FROM]!;
    key[DESTINATION] = slots[at + TO]!;
    this.#sink(key, slots[at + PACKETS]!, slots[at + BYTES]!);
    slots[at + PACKETS] = slots[at + BYTES] = 0;
  }
}
