import { type Decoder, ETHERTYPE, IP_PROTOCOL, Key, Next, Outcome } from "./decoder.ts";
import type { HeaderFields } from "./header_fields.ts";
import { FAILURES, HeadersLength } from "./headers_length.ts";
import { hasDecoder, type Walk } from "./walk.ts";

/** Behind these, all that is left is the payload of IP, or padding. */
const FINISHED: readonly number[] = [Outcome.IP, Outcome.FRAGMENT, Outcome.ARP];

/** Has the decoders of a packet's headers report their fields, in the walk that finds how long those are. It is reused. */
export class HeaderSurvey {
  /** Where the bytes end that are surely headers. */
  headersEnd = 0;
  /** Where the first layer begins that has reported nothing, and may hold addresses. It is the packet's end if there is none. */
  knownEnd = 0;
  /** Where the payload of the innermost IP header that is no quote ends, or else the last header. */
  payloadEnd = 0;
  /** The protocol of that payload and where it begins, if no decoder has read it; otherwise -1. */
  undecodedProtocol = -1;
  payloadAt = 0;
  readonly #fields: HeaderFields & { protocol: number };
  readonly #length = new HeadersLength((decoder, at, step, walk) => this.#add(decoder, at, step, walk));
  #view: DataView = new DataView(new ArrayBuffer(0));
  /** Where a header has to follow, since the one before says so; infinite if none has to. */
  #awaitedAt = 0;
  #lastAt = 0;

  /** `fields.protocol` is kept at that of the IP header whose payload is being reported. */
  constructor(fields: HeaderFields & { protocol: number }) {
    this.#fields = fields;
  }

  load(view: DataView, at: number, end: number, linkType: number, originalLength: number): void {
    this.#view = view;
    this.knownEnd = end;
    this.#awaitedAt = this.payloadEnd = at;
    this.headersEnd = at + this.#length.of(view, at, end, linkType, originalLength);
    this.knownEnd = Math.min(this.knownEnd, this.#awaitedAt);
  }

  /** The end of the headers, given that the decoder of ICMP has vouched for all up to `extent`. */
  extendedEnd(extent: number): number {
    return this.headersEnd > this.#lastAt ? extent : this.headersEnd;
  }

  #add({ locate, on }: Decoder, at: number, step: number, walk: Walk): void {
    const end = Math.max(at, Math.min(walk.at, walk.end));
    // The walk goes on to the next subframe, whatever has become of the last.
    if (on[0] === Next.SUBFRAME && at > this.#awaitedAt) this.knownEnd = Math.min(this.knownEnd, this.#awaitedAt);
    if (!locate || FAILURES.includes(step)) {
      this.knownEnd = Math.min(this.knownEnd, at);
      return;
    }
    this.#fields.protocol = walk.key[Key.KIND]! & 0xff;
    if (!walk.quoted) this.#lastAt = at;
    locate(this.#view, at, end, this.#fields, walk);
    const isUndecoded = step >= ETHERTYPE && (step & ~0xffff) === IP_PROTOCOL && !hasDecoder(step);
    this.undecodedProtocol = isUndecoded ? step - IP_PROTOCOL : -1;
    this.payloadAt = end;
    if (!walk.quoted) this.payloadEnd = step === Outcome.ARP ? end : walk.statedEnd;
    this.#awaitedAt = isUndecoded || FINISHED.includes(step) ? Infinity : end;
  }
}
