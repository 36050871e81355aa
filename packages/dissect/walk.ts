import {
  type Cursor,
  type Decoder,
  ETHERTYPE,
  IP_PROTOCOL,
  Key,
  LINK,
  MAX_DEPTH,
  Next,
  Outcome,
  UDP_PORT,
} from "./decoder.ts";
import { ERF_DECODERS } from "./layers/erf.ts";
import { ETHERNET_DECODERS } from "./layers/ethernet.ts";
import { HOST_DECODERS } from "./layers/host.ts";
import { IP_DECODERS } from "./layers/ip.ts";
import { SERIAL_DECODERS } from "./layers/serial.ts";
import { TUNNEL_DECODERS } from "./layers/tunnels.ts";
import { WIFI_DECODERS } from "./layers/wifi.ts";

const DECODERS = new Map<number, Decoder>();

/** Has a 1 for each UDP port that a tunnel uses. */
export const TUNNEL_PORTS: Uint8Array = new Uint8Array(0x10000);

const LINK_FAMILIES = [ERF_DECODERS, ETHERNET_DECODERS, HOST_DECODERS, SERIAL_DECODERS, WIFI_DECODERS];

for (const family of [...LINK_FAMILIES, IP_DECODERS, TUNNEL_DECODERS]) {
  for (const { name, on, length, opens, accepts, decode, locate, describe } of family) {
    // Giving all decoders one shape keeps the walk's property reads fast.
    const decoder = { name, on, length, opens, accepts, decode, locate, describe };
    for (const step of on) {
      DECODERS.set(step, decoder);
      if ((step & ~0xffff) === UDP_PORT) TUNNEL_PORTS[step - UDP_PORT] = 1;
    }
  }
}

export const hasDecoder = (step: number): boolean => DECODERS.has(step);

/** An IP header that belongs to a fragment. */
export interface Fragment {
  /** The index of the header's key. */
  level: number;
  /** The identification that the fragments of one datagram share. */
  id: number;
  /** Where the fragment starts in the fragmentable payload, in bytes. */
  offset: number;
  /** How many bytes of that payload it has, by the stated lengths. */
  length: number;
  /** Whether the "more fragments" flag is set. */
  more: boolean;
  /** The protocol of the payload, as this fragment states it. */
  protocol: number;
  /** Where its captured part of the payload starts and ends in the packet. */
  at: number;
  end: number;
}

const NO_BYTES = new DataView(new ArrayBuffer(0));

/** Goes from header to header through the table of decoders. It is reused, and allocates nothing for a packet. */
export class Walk implements Cursor {
  at = 0;
  end = 0;
  statedEnd = 0;
  hasNoLength = false;
  /** Whether a deep walk goes on into a packet that ICMP quotes. */
  entersQuotes = true;
  /** Where the innermost IP header starts, and the innermost tunnel that was entered. */
  keyAt = 0;
  tunnelAt = 0;
  quoted = false;
  padded = false;
  subframeAt = -1;
  subframesEnd = 0;
  readonly keys: readonly Int32Array[] = Array.from({ length: MAX_DEPTH }, () => new Int32Array(Key.WORDS));
  key: Int32Array = this.keys[0]!;
  count = 0;
  readonly fragments: readonly Fragment[] = this.keys.map(() => ({
    level: 0,
    id: 0,
    offset: 0,
    length: 0,
    more: false,
    protocol: 0,
    at: 0,
    end: 0,
  }));
  fragmentCount = 0;
  /** The innermost header that was decoded. */
  last: Decoder | undefined = undefined;
  /** Where that header starts. */
  lastAt = 0;
  /** Is told of each header once it is decoded, and of the next step, while the cursor is at its end. */
  recorder: ((decoder: Decoder, at: number, step: number) => void) | undefined = undefined;
  #view: DataView = NO_BYTES;
  #inFragment = false;
  /** Whether the walk has read the IP header of a quote that was captured to its end. */
  #inWholeQuote = false;
  #quotedKeys = 0;

  /** Walks a packet and returns its outcome. Unless `deep`, it stops before whatever holds a second IP header. */
  run(view: DataView, at: number, end: number, linkType: number, deep: boolean): number {
    this.#view = view;
    this.at = at;
    this.end = this.statedEnd = end;
    this.count =
      this.fragmentCount =
      this.#quotedKeys =
      this.keyAt =
      this.tunnelAt =
        0;
    this.quoted =
      this.padded =
      this.#inFragment =
      this.#inWholeQuote =
        false;
    this.subframeAt = -1;
    this.last = undefined;
    let outcome = linkType >>> 16 === 0 ? this.#follow(LINK + linkType, deep) : Outcome.UNKNOWN_LINK;
    while (this.subframeAt >= 0) {
      if (!deep && this.count > 0) return Outcome.TUNNEL;
      this.at = this.subframeAt;
      this.end = this.statedEnd = this.subframesEnd;
      this.subframeAt = -1;
      this.quoted = this.#inFragment = this.#inWholeQuote = false;
      this.#quotedKeys = 0;
      const next = this.#follow(Next.SUBFRAME, deep);
      // A subframe that could not be read must not be forgotten for a later one that could.
      const wasRead = outcome === Outcome.IP || outcome === Outcome.NOT_IP || outcome === Outcome.ARP;
      if (wasRead || (!deep && this.count > 0 && next !== Outcome.IP)) outcome = next;
    }
    return outcome;
  }

  #follow(step: number, deep: boolean): number {
    while (step >= ETHERTYPE) {
      const decoder = DECODERS.get(step), { at } = this;
      if (decoder === undefined) {
        if (step < IP_PROTOCOL) return step < LINK ? Outcome.UNKNOWN_PROTOCOL : Outcome.UNKNOWN_LINK;
        step = Outcome.IP;
      } else if (decoder.opens !== undefined && !this.#enters(step, deep)) return decoder.opens;
      else if (decoder.length > 0 && at + decoder.length > this.end) step = Outcome.SHORT;
      else {
        this.at += decoder.length;
        step = decoder.decode(this.#view, at, this);
        if (this.at === at && step !== Outcome.NOT_IP) continue;
        this.last = decoder;
        this.lastAt = at;
        this.recorder?.(decoder, at, step);
      }
    }
    // A quote is meant to stop early, and a fragment in it is not one of this packet.
    if (this.quoted && (step === Outcome.FRAGMENT || (step === Outcome.SHORT && this.#inWholeQuote))) return Outcome.IP;
    if (step === Outcome.FRAGMENT && !deep) {
      return DECODERS.get(IP_PROTOCOL + (this.key[Key.KIND]! & 0xff))?.opens ?? step;
    }
    return step === Outcome.IP && this.#inFragment ? Outcome.FIRST_FRAGMENT : step;
  }

  #enters(step: number, deep: boolean): boolean {
    if (!deep || (step === Next.QUOTE && !this.entersQuotes)) return false;
    this.tunnelAt = this.at;
    return true;
  }

  addKey(): boolean {
    if (this.count === MAX_DEPTH) return false;
    this.keyAt = this.at;
    this.key = this.keys[this.count++]!;
    this.key[Key.PORTS] = 0;
    this.#inFragment = false;
    if (this.quoted && this.#quotedKeys++ === 0) this.#inWholeQuote = this.statedEnd <= this.end;
    return true;
  }

  addFragment(id: number, offset: number, length: number, more: boolean): void {
    // Of several fragment headers behind one IPv6 header, the first is the one that the datagram is joined by.
    if (this.quoted || this.#inFragment) return;
    this.#inFragment = true;
    const fragment = this.fragments[this.fragmentCount++]!;
    fragment.level = this.count - 1;
    fragment.id = id;
    fragment.offset = offset;
    fragment.length = length;
    fragment.more = more;
    fragment.protocol = this.key[Key.KIND]! & 0xff;
    fragment.at = this.at;
    fragment.end = this.end;
  }

  tunnelOn(port: number): number {
    if (TUNNEL_PORTS[port] === 0) return 0;
    const step = UDP_PORT + port, decoder = DECODERS.get(step)!;
    const size = this.#inFragment ? 0xffff : this.statedEnd - this.at;
    // A header that the snapshot length cut off cannot be judged, and may hide a packet.
    if (this.at + decoder.length > this.end) return size > decoder.length ? step : 0;
    return decoder.accepts!(this.#view, this.at, size, this.end) ? step : 0;
  }
}
