import { type Decoder, IP_PROTOCOL, Key, Next, Outcome, UDP_PORT } from "./decoder.ts";
import { addressWords } from "./key.ts";
import { ARP } from "./layers/ethernet.ts";
import { Walk } from "./walk.ts";

/** A decoder that ends with one of these has not found the header that it looked for, or not all of it. */
export const FAILURES: readonly number[] = [
  Outcome.SHORT,
  Outcome.UNKNOWN_LINK,
  Outcome.UNKNOWN_PROTOCOL,
  Outcome.TOO_DEEP,
];

const [ICMP, TCP, UDP, ICMPV6, HIP, SHIM6] = [1, 6, 17, 58, 139, 140].map((protocol) => IP_PROTOCOL + protocol);

/** The headers that have more fixed fields than their decoders need. */
const FIXED_BYTES = new Map([[Next.IPV4, 20], [TCP, 20], [UDP, 8], [ICMP, 8], [ICMPV6, 8]]);

/** Ethernet pads what it carries to 46 bytes, and may add a check sequence. */
const [PADDED_BYTES, FCS_BYTES] = [46, 4];

/** Finds how many bytes at the start of a packet are surely headers. It is reused. */
export class HeadersLength {
  readonly #walk = new Walk();
  #view: DataView = new DataView(new ArrayBuffer(0));
  /** Where the packet would end had all of it been captured. */
  #originalEnd = 0;
  /** The end of the headers that are certain. */
  #kept = 0;
  /** Where the next header must start, so that no payload lies before it; -1 if none can count. */
  #next = 0;
  /** While the walk follows a guess, the end of what would hold the guessed packet; otherwise -1. */
  #guessEnd = -1;

  /** `observer` is told of each header too, even of one that is only guessed. */
  constructor(observer?: (decoder: Decoder, at: number, step: number, walk: Walk) => void) {
    this.#walk.recorder = (decoder, at, step) => {
      this.#add(decoder, at, step);
      observer?.(decoder, at, step, this.#walk);
    };
  }

  /** The length of a packet's headers, through tunnels and ICMP quotes, up to the first byte that may be anything else. */
  of(view: DataView, at: number, end: number, linkType: number, originalLength: number): number {
    this.#view = view;
    this.#originalEnd = Math.max(end, at + originalLength);
    this.#kept = this.#next = at;
    this.#guessEnd = -1;
    this.#walk.run(view, at, end, linkType, true);
    return this.#kept - at;
  }

  #add(decoder: Decoder, at: number, step: number): void {
    const walk = this.#walk, view = this.#view, kind = decoder.on[0];
    const follows = at === this.#next;
    this.#next = -1;
    if (!follows || FAILURES.includes(step)) return;
    // HIP and Shim6 have their messages inside the header. What is not known as LLC may be another protocol's data.
    if (kind === HIP || kind === SHIM6 || (kind === Next.LLC && step === Outcome.NOT_IP)) return;
    const isArp = decoder.name === ARP.name;
    if (isArp && (view.getUint16(at + 2) !== 0x0800 || view.getUint8(at + 4) > 20 || view.getUint8(at + 5) !== 4)) {
      return;
    }
    if (this.#guessEnd >= 0 && (isArp || kind === Next.IPV4 || kind === Next.IPV6)) {
      if (!isArp && !this.#isCredible(at)) return;
      this.#guessEnd = -1;
    }
    this.#next = Math.max(at, Math.min(walk.at, walk.end));
    if (this.#guessEnd >= 0) return;
    if (walk.at > Math.min(this.#originalEnd, walk.count > 0 && !walk.hasNoLength ? walk.statedEnd : Infinity)) {
      // A header that claims more than the packet has is wrong, so only its fixed fields are sure.
      this.#kept = Math.min(this.#next, at + (FIXED_BYTES.get(kind!) ?? decoder.length));
      return void (this.#next = -1);
    }
    const isIcmp = kind === ICMP || kind === ICMPV6, endsLabels = kind === Next.MPLS && step !== Next.MPLS;
    this.#kept = Math.min(this.#next, isIcmp ? at + 8 : endsLabels ? at + 4 : Infinity);
    // Nothing states what follows a UDP header, the last MPLS label or an ATM header, and a quote may be anything.
    if ((step & ~0xffff) === UDP_PORT) this.#guessEnd = at + (at + 6 <= walk.end ? view.getUint16(at + 4) : 0);
    else if (endsLabels || step === Next.AAL5 || step === Next.QUOTE) {
      this.#guessEnd = walk.count > 0 ? walk.statedEnd : this.#originalEnd;
    }
  }

  /** Whether the IP header that a guess has led to is borne out by its length, its checksum or a quote's address. */
  #isCredible(at: number): boolean {
    const { key, keys, count, quoted, statedEnd, hasNoLength, at: headerEnd, end } = this.#walk;
    const spare = this.#guessEnd - statedEnd, words = addressWords(key);
    const isPadded = spare > 0 && this.#guessEnd - at <= PADDED_BYTES + FCS_BYTES;
    if (!hasNoLength && (spare === 0 || spare === FCS_BYTES || isPadded)) return true;
    if (quoted && count > 1) {
      const outer = keys[count - 2]!;
      let word = 0;
      while (word < words && key[Key.SOURCE + word] === outer[Key.DESTINATION + word]) word++;
      if (word === words) return true;
    }
    if (words > 1 || headerEnd > end) return false;
    let sum = 0;
    for (; at < headerEnd; at += 2) sum += this.#view.getUint16(at);
    return sum % 0xffff === 0;
  }
}
