import {
  type ByteOrder,
  ByteWriter,
  largestPacket,
  LinkType,
  linkTypeName,
  sameLinkType,
  type WarningListener,
} from "@capseek/codec";
import type { BufferedOutput } from "./buffered_output.ts";

/** What libpcap compares between interfaces. */
export interface InterfaceShape {
  readonly linkType: number;
  readonly snapLength: number;
}

/** libpcap reads "no limit" as its own largest snap length. */
export function effectiveSnapLength({ snapLength, linkType }: InterfaceShape): number {
  return snapLength === 0 || snapLength > 0x7fffffff ? largestPacket(linkType) : snapLength;
}

/** Why libpcap refuses a file that has the second interface after the first; `undefined` if it does not. */
export function libpcapObjection(first: InterfaceShape, second: InterfaceShape): string | undefined {
  if (!sameLinkType(first.linkType, second.linkType)) {
    return `its interfaces differ in link type (${linkTypeName(first.linkType)} and ${linkTypeName(second.linkType)})`;
  }
  if (effectiveSnapLength(first) !== effectiveSnapLength(second)) {
    return `its interfaces differ in snap length (${first.snapLength} and ${second.snapLength})`;
  }
  const twice = "it declares raw IP twice, which merge and append --same-section avoid for equal interfaces";
  // libpcap turns the first interface's 101 into its system's 12, and compares that with the next one's stored number.
  return (first.linkType === LinkType.RAW ? 12 : first.linkType) === second.linkType ? undefined : twice;
}

/**
 * Watches a file's interfaces, and warns once if libpcap (and so tcpdump) will stop reading at one of them. It can also
 * give them all the largest of their snap lengths, which libpcap needs and which changes no packet.
 */
export class LibpcapCheck {
  /** Whether snap lengths may be raised. Those of Simple Packets may not, since they tell where the data ends. */
  widens = false;
  #first: (InterfaceShape & { byteOrder: ByteOrder }) | undefined;
  /** Where the snap lengths so far were written; `undefined` if any of them is not ours to change. */
  #offsets: number[] | undefined = [];
  #warn: WarningListener | undefined;

  constructor(warn: WarningListener) {
    this.#warn = warn;
  }

  /** The snap length to write for an interface. If it is the largest yet, the earlier ones in `output` are raised. */
  snapLengthFor(shape: InterfaceShape, output: BufferedOutput): number {
    const first = this.#first;
    const { linkType, snapLength } = shape;
    if (!this.widens || !this.#warn || !first || !sameLinkType(first.linkType, linkType)) return snapLength;
    const excess = effectiveSnapLength(shape) - effectiveSnapLength(first);
    if (excess < 0) return first.snapLength;
    if (excess > 0 && this.#offsets) {
      const bytes = new ByteWriter(first.byteOrder).u32(snapLength).finish();
      if (output.amend(this.#offsets.map((offset) => ({ offset, bytes })))) this.#first = { ...first, snapLength };
    }
    return snapLength;
  }

  /** The snap length that all interfaces have, as long as libpcap accepts them. */
  get commonSnapLength(): number | undefined {
    return this.#first?.snapLength;
  }

  /** Notes an interface. `offset` is that of its snap length, if that may be raised later. */
  add({ linkType, snapLength }: InterfaceShape, byteOrder: ByteOrder, offset?: number): void {
    const first = this.#first;
    this.#first ??= { linkType, snapLength, byteOrder };
    if (offset === undefined || !this.#warn) this.#offsets = undefined;
    else this.#offsets?.push(offset);
    if (!first || !this.#warn) return;
    const reason = libpcapObjection(first, { linkType, snapLength }) ??
      (byteOrder !== first.byteOrder && "its sections differ in byte order");
    if (!reason) return;
    const remedy = sameLinkType(first.linkType, linkType) ? "; tcpdump reads it if it is written as pcap" : "";
    const message = `libpcap and tcpdump will refuse the result, though Wireshark and capseek read it: ${reason}`;
    this.#warn({ code: "LIBPCAP_INCOMPATIBLE", message: message + remedy });
    this.#warn = undefined;
  }
}
