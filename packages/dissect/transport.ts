import { Key, Kind, Outcome } from "./decoder.ts";
import { plainTransportAt } from "./dissector.ts";
import { type Fragment, Walk } from "./walk.ts";

const { KIND, WORDS } = Key;
const { IPV6, HAS_PORTS } = Kind;
const [TCP, UDP] = [6, 17];

/** Where a packet's transport header and payload lie. It is reused, and allocates nothing for a packet. */
export class Transport {
  /** Of the outermost IP header or, if `deep`, of the innermost that ICMP does not merely quote. Its kind is 0 without one. */
  readonly key: Int32Array = new Int32Array(WORDS);
  /** Where the TCP, UDP or SCTP header starts, if the key has ports. */
  headerAt = 0;
  /** Where the payload starts, which is beyond `end` if the header was cut. */
  payloadAt = 0;
  /** The end of the captured bytes, without the link's padding. */
  end = 0;
  /** Where the payload would end had all of it been captured. */
  statedEnd = 0;
  /** The outermost header that is a fragment. The key is then that header's, and the other fields mean nothing. */
  fragment: Readonly<Fragment> | undefined = undefined;
  /** Whether the key is that of a header inside a tunnel. */
  isInTunnel = false;
  readonly #walk = new Walk();
  /** With a `fragment`, the keys of the IP headers from the outermost up to its own. */
  readonly keys: readonly Int32Array[] = this.#walk.keys;

  constructor() {
    this.#walk.entersQuotes = false;
  }

  /** Reads a packet, of which `cut` more bytes were not captured, and returns an `Outcome`. */
  load(view: DataView, at: number, end: number, linkType: number, cut: number, deep: boolean): number {
    const { key } = this;
    const headerAt = plainTransportAt(view, at, end, linkType, key);
    if (headerAt === 0) return this.#loadByTable(view, at, end, linkType, cut, deep);
    const statedEnd = key[KIND]! & IPV6
      ? headerAt + view.getUint16(headerAt - 36)
      : headerAt - 20 + view.getUint16(headerAt - 18);
    this.fragment = undefined;
    this.isInTunnel = false;
    this.headerAt = headerAt;
    this.statedEnd = statedEnd;
    this.end = end = statedEnd < end ? statedEnd : end;
    if ((key[KIND]! & 0xff) !== TCP) this.#limitUdp(view);
    else this.payloadAt = headerAt + (headerAt + 13 > end ? 20 : Math.max(20, (view.getUint8(headerAt + 12) >> 4) * 4));
    return Outcome.IP;
  }

  #loadByTable(view: DataView, at: number, end: number, linkType: number, cut: number, deep: boolean): number {
    const walk = this.#walk, { key } = this;
    const outcome = walk.run(view, at, end, linkType, deep);
    const fragment = this.fragment = walk.fragmentCount > 0 ? walk.fragments[0] : undefined;
    key[KIND] = 0;
    this.isInTunnel = walk.count > 1;
    if (walk.count === 0) return outcome;
    const from = fragment ? walk.keys[fragment.level]! : walk.key;
    for (let word = 0; word < WORDS; word++) key[word] = from[word]!;
    if (fragment) return outcome;
    if (deep && outcome !== Outcome.IP && outcome !== Outcome.QUOTE && walk.tunnelAt > walk.keyAt) {
      // A tunnel that holds no IP is a conversation itself.
      this.#loadByTable(view, at, end, linkType, cut, false);
      return outcome;
    }
    this.headerAt = walk.lastAt;
    this.payloadAt = walk.at;
    this.end = walk.end;
    this.statedEnd = walk.statedEnd + (walk.hasNoLength && walk.statedEnd === end ? cut : 0);
    if ((key[KIND]! & (HAS_PORTS | 0xff)) === (HAS_PORTS | UDP)) this.#limitUdp(view);
    return outcome;
  }

  /** UDP states a length of its own, and what follows that is no payload. */
  #limitUdp(view: DataView): void {
    const { headerAt } = this;
    const length = headerAt + 6 <= this.end ? view.getUint16(headerAt + 4) : 0;
    this.payloadAt = headerAt + 8;
    if (length < 8 || headerAt + length >= this.statedEnd) return;
    this.statedEnd = headerAt + length;
    this.end = Math.min(this.end, this.statedEnd);
  }
}
