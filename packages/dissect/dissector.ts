import { LinkType } from "@capseek/codec";

/** How far a packet could be understood. */
export const Outcome = { IP: 0, NOT_IP: 1, SHORT: 2 } as const;

/** Where the parts of a packet's key lie among its 32-bit words. An IPv4 address takes the first of its four. */
export const Key = { KIND: 0, PORTS: 1, SOURCE: 2, DESTINATION: 6, WORDS: 10 } as const;

/** Bits of the kind word, above the protocol number in its low byte. A kind of 0 means that there are no addresses. */
export const Kind = { IPV4: 0x100, IPV6: 0x200, HAS_PORTS: 0x400 } as const;

const ETHERTYPE_IPV4 = 0x0800;
const ETHERTYPE_IPV6 = 0x86dd;
const ETHERTYPE_MPLS = 0x8847;
const ETHERTYPE_PPPOE = 0x8864;
/** Not on the wire: "an Ethernet header follows" and "tell by the version". */
const ETHERNET = -1;
const ANY_IP = -2;

const [TCP, UDP, SCTP, UDP_LITE] = [6, 17, 132, 136];
const [FRAGMENT, AUTHENTICATION] = [44, 51];

/** The values of AF_INET and AF_INET6 on the systems that write loopback headers. */
const IP_FAMILIES = [2, 10, 23, 24, 28, 30];

/**
 * Fills `key` with the addresses, protocol and ports of a packet's outermost IP header. It never throws and never
 * reads outside the packet. A packet that is cut in its transport header is `SHORT`, but has its addresses.
 */
export function dissect(view: DataView, at: number, end: number, linkType: number, key: Int32Array): number {
  key[Key.KIND] = 0;
  let type: number = ETHERNET;
  if (linkType === LinkType.LINUX_SLL || linkType === LinkType.LINUX_SLL2) {
    const second = linkType === LinkType.LINUX_SLL2;
    if (at + (second ? 20 : 16) > end) return Outcome.SHORT;
    type = view.getUint16(second ? at : at + 14);
    at += second ? 20 : 16;
  } else if (linkType === LinkType.NULL || linkType === LinkType.LOOP) {
    if (at + 4 > end) return Outcome.SHORT;
    // Some systems put an Ethernet type here in place of the address family.
    const family = Math.min(view.getUint32(at), view.getUint32(at, true));
    type = IP_FAMILIES.includes(family) ? ANY_IP : view.getUint16(at + 2) || view.getUint16(at, true);
    at += 4;
  } else if (linkType !== LinkType.ETHERNET) {
    // Old files have the systems' own numbers for raw IP: 12, and 14 from OpenBSD.
    const raw = linkType === LinkType.RAW || linkType === LinkType.IPV4 || linkType === LinkType.IPV6 ||
      linkType === 12 || linkType === 14;
    if (!raw) return Outcome.NOT_IP;
    type = ANY_IP;
  }

  for (;;) {
    if (type === ETHERNET) {
      if (at + 14 > end) return Outcome.SHORT;
      type = view.getUint16(at + 12);
      at += 14;
    }
    if (type === ETHERTYPE_IPV4) return ipv4(view, at, end, key);
    if (type === ETHERTYPE_IPV6) return ipv6(view, at, end, key);
    if (type === ANY_IP) {
      if (at >= end) return Outcome.SHORT;
      return view.getUint8(at) >> 4 === 6 ? ipv6(view, at, end, key) : ipv4(view, at, end, key);
    }
    if (type === 0x8100 || type === 0x88a8 || type === 0x9100 || type === 0x9200) {
      if (at + 4 > end) return Outcome.SHORT;
      type = view.getUint16(at + 2);
      at += 4;
    } else if (type === ETHERTYPE_MPLS || type === ETHERTYPE_MPLS + 1) {
      if (at + 5 > end) return Outcome.SHORT;
      const bottom = (view.getUint8(at + 2) & 1) !== 0;
      at += 4;
      // After the last label, a first nibble of 0 is the control word of an Ethernet pseudowire.
      if (bottom) type = view.getUint8(at) >> 4 === 0 ? (at += 4, ETHERNET) : ANY_IP;
    } else if (type === ETHERTYPE_PPPOE) {
      if (at + 8 > end) return Outcome.SHORT;
      const compressed = (view.getUint8(at + 6) & 1) !== 0;
      const protocol = compressed ? view.getUint8(at + 6) : view.getUint16(at + 6);
      at += compressed ? 7 : 8;
      if (protocol !== 0x21 && protocol !== 0x57 && protocol !== 0x281) return Outcome.NOT_IP;
      type = protocol === 0x281 ? ETHERTYPE_MPLS : ANY_IP;
    } else if (type <= 1500 && at + 8 <= end && view.getUint32(at) === 0xaaaa0300 && view.getUint16(at + 4) === 0) {
      // 802.2 with SNAP.
      type = view.getUint16(at + 6);
      at += 8;
    } else return Outcome.NOT_IP;
  }
}

function ipv4(view: DataView, at: number, end: number, key: Int32Array): number {
  if (at < end && view.getUint8(at) >> 4 !== 4) return Outcome.NOT_IP;
  if (at + 20 > end) return Outcome.SHORT;
  const headerLength = (view.getUint8(at) & 15) * 4;
  if (headerLength < 20) return Outcome.NOT_IP;
  key[Key.SOURCE] = view.getInt32(at + 12);
  key[Key.DESTINATION] = view.getInt32(at + 16);
  // A total length of 0 is what segmentation offload leaves.
  const total = view.getUint16(at + 2);
  const later = (view.getUint16(at + 6) & 0x1fff) !== 0;
  const limit = total !== 0 && at + total < end ? at + total : end;
  return transport(view, later ? -1 : at + headerLength, limit, Kind.IPV4 | view.getUint8(at + 9), key);
}

function ipv6(view: DataView, at: number, end: number, key: Int32Array): number {
  if (at < end && view.getUint8(at) >> 4 !== 6) return Outcome.NOT_IP;
  if (at + 40 > end) return Outcome.SHORT;
  for (let word = 0; word < 8; word++) key[Key.SOURCE + word] = view.getInt32(at + 8 + word * 4);
  let protocol = view.getUint8(at + 6);
  at += 40;
  // Hop-by-hop, routing, fragment, destination options, HIP and Shim6.
  while (
    at >= 0 &&
    (protocol === 0 || protocol === 43 || protocol === FRAGMENT || protocol === 60 || protocol === 139 ||
      protocol === 140)
  ) {
    if (at + 8 > end) return addressesOnly(Kind.IPV6 | protocol, key, Outcome.SHORT);
    const next = view.getUint8(at);
    if (protocol === FRAGMENT) at = view.getUint16(at + 2) >> 3 === 0 ? at + 8 : -1;
    else at += (view.getUint8(at + 1) + 1) * 8;
    protocol = next;
  }
  return transport(view, at, end, Kind.IPV6 | protocol, key);
}

/** `at` is -1 for a later fragment, which has no transport header. */
function transport(view: DataView, at: number, end: number, kind: number, key: Int32Array): number {
  if ((kind & 0xff) === AUTHENTICATION && at >= 0 && at + 2 <= end) {
    kind = kind & ~0xff | view.getUint8(at);
    at += (view.getUint8(at + 1) + 2) * 4;
  }
  const protocol = kind & 0xff;
  const hasPorts = protocol === TCP || protocol === UDP || protocol === SCTP || protocol === UDP_LITE;
  if (at < 0 || !hasPorts) return addressesOnly(kind, key, Outcome.IP);
  if (at + 4 > end) return addressesOnly(kind, key, Outcome.SHORT);
  key[Key.KIND] = kind | Kind.HAS_PORTS;
  key[Key.PORTS] = view.getInt32(at);
  return Outcome.IP;
}

function addressesOnly(kind: number, key: Int32Array, outcome: number): number {
  key[Key.KIND] = kind;
  key[Key.PORTS] = 0;
  return outcome;
}
