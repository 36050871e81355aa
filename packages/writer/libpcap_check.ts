import {
  type ByteOrder,
  largestPacket,
  LinkType,
  linkTypeName,
  sameLinkType,
  type WarningListener,
} from "@capseek/codec";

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
  const twice = "it declares raw IP twice; continuing the same section reuses a matching interface";
  // libpcap turns the first interface's 101 into its system's 12, and compares that with the next one's stored number.
  return (first.linkType === LinkType.RAW ? 12 : first.linkType) === second.linkType ? undefined : twice;
}

/** Watches a file's interfaces, and warns once if libpcap (and so tcpdump) will stop reading at one of them. */
export class LibpcapCheck {
  #first: (InterfaceShape & { byteOrder: ByteOrder }) | undefined;
  #warn: WarningListener | undefined;

  constructor(warn: WarningListener) {
    this.#warn = warn;
  }

  add({ linkType, snapLength }: InterfaceShape, byteOrder: ByteOrder): void {
    const first = this.#first;
    this.#first ??= { linkType, snapLength, byteOrder };
    if (!first || !this.#warn) return;
    const reason = libpcapObjection(first, { linkType, snapLength }) ??
      (byteOrder !== first.byteOrder && "its sections differ in byte order");
    if (!reason) return;
    const message = `libpcap and tcpdump will refuse the result, though Wireshark and capseek read it: ${reason}`;
    this.#warn({ code: "LIBPCAP_INCOMPATIBLE", message });
    this.#warn = undefined;
  }
}
