// IPv4, IPv6, their extension headers, and the transports.
import { LinkType } from "@capseek/codec";
import { type Cursor, type Decoder, IP_PROTOCOL, Key, Kind, LINK, Next, Outcome } from "../decoder.ts";
import { Checksum, type HeaderFields, opaqueFrom } from "../header_fields.ts";
import { locateDiscovery, locateIpv4Options, locateIpv6Options, locateRoute, locateTcpOptions } from "./ip_options.ts";

const TCP_FLAGS = ["FIN", "SYN", "RST", "PSH", "ACK", "URG", "ECE", "CWR"];
const flagNames: string[] = [];

/** A stated length of 0 is what segmentation offload leaves, and what a jumbogram has. */
function limit(cursor: Cursor, from: number, length: number): void {
  cursor.hasNoLength = length === 0;
  cursor.statedEnd = length === 0 ? cursor.end : from + length;
  if (cursor.statedEnd < cursor.end) cursor.end = cursor.statedEnd;
}

function toProtocol({ key }: Cursor, protocol: number): number {
  key[Key.KIND] = key[Key.KIND]! & ~0xff | protocol;
  return IP_PROTOCOL + protocol;
}

/** The step after the header of a fragment, or of a whole datagram, whose payload starts at the cursor. */
function afterFragment(cursor: Cursor, protocol: number, id: number, offset: number, more: boolean): number {
  const next = toProtocol(cursor, protocol);
  if (offset !== 0 || more) cursor.addFragment(id, offset, Math.max(0, cursor.statedEnd - cursor.at), more);
  return offset === 0 ? next : Outcome.FRAGMENT;
}

function extension(name: string, protocol: number, locate?: Decoder["locate"]): Decoder {
  return {
    name,
    locate,
    on: [IP_PROTOCOL + protocol],
    length: 0,
    decode(view, at, cursor) {
      if (cursor.key[Key.KIND]! & Kind.IPV4) return Outcome.IP;
      if (at + 8 > cursor.end) return Outcome.SHORT;
      if (protocol !== 44) {
        cursor.at += (view.getUint8(at + 1) + 1) * 8;
        return toProtocol(cursor, view.getUint8(at));
      }
      cursor.at += 8;
      const place = view.getUint16(at + 2);
      return afterFragment(cursor, view.getUint8(at), view.getUint32(at + 4), place & ~7, (place & 1) !== 0);
    },
  };
}

/** A transport whose header starts with the ports. Those four bytes are enough, since ICMP may quote little more. */
function transport(name: string, protocol: number, length: number, rest?: Decoder["decode"]): Decoder {
  return {
    name,
    on: [IP_PROTOCOL + protocol],
    length: 4,
    decode(view, at, cursor) {
      cursor.key[Key.KIND]! |= Kind.HAS_PORTS;
      cursor.key[Key.PORTS] = view.getInt32(at);
      cursor.at = at + length;
      return rest ? rest(view, at, cursor) : Outcome.IP;
    },
    describe: (view, at) => `${view.getUint16(at)} > ${view.getUint16(at + 2)}`,
  };
}

/** The flags of the TCP header at `at`, such as "SYN, ACK"; empty if they were cut off. */
export function tcpFlags(view: DataView, at: number, end: number): string {
  const flags = at + 14 <= end ? view.getUint8(at + 13) : 0;
  return flagNames[flags] ??= TCP_FLAGS.filter((_, bit) => flags >> bit & 1).join(", ");
}

const SCTP = transport("SCTP", 132, 12);

export const TCP: Decoder = {
  ...transport("TCP", 6, 20, (view, at, cursor) => {
    if (at + 13 <= cursor.end) cursor.at = at + Math.max(20, (view.getUint8(at + 12) >> 4) * 4);
    return Outcome.IP;
  }),
  locate(view, at, end, fields, { statedEnd }) {
    fields.checksum(Checksum.PSEUDO, at + 16, at, statedEnd);
    locateTcpOptions(view, at + 20, end, fields);
  },
};

const UDP: Decoder = {
  ...transport("UDP", 17, 8, (view, at, cursor) => {
    const source = view.getUint16(at), destination = view.getUint16(at + 2);
    // A client may be given a tunnel's port by chance, and then speaks to a well-known one.
    return cursor.tunnelOn(destination) || (destination >= 1024 && cursor.tunnelOn(source)) || Outcome.IP;
  }),
  locate(view, at, end, fields, { statedEnd }) {
    const length = at + 6 <= end ? view.getUint16(at + 4) : 0;
    fields.checksum(Checksum.UDP, at + 6, at, length >= 8 ? at + length : statedEnd);
  },
};

/** The types of ICMP and ICMPv6 in whose second word there are only numbers. */
const PLAIN_ICMP = [0, 3, 4, 8, 11, 12, 13, 14, 15, 16, 17, 18];
const isPlainIcmpv6 = (type: number): boolean =>
  (type >= 1 && type <= 4) || (type >= 128 && type <= 137) || type === 143;
const REDIRECT = 5;

function locateIcmp(view: DataView, at: number, end: number, fields: HeaderFields, cursor: Readonly<Cursor>): void {
  const isV6 = (cursor.key[Key.KIND]! & 0xff) === 58, type = at < end ? view.getUint8(at) : 0;
  fields.checksum(isV6 ? Checksum.PSEUDO : Checksum.PLAIN, at + 2, at, cursor.statedEnd);
  if (!isV6 && type === REDIRECT) fields.address(at + 4, 4);
  else if (!(isV6 ? isPlainIcmpv6(type) : PLAIN_ICMP.includes(type))) fields.opaque(at + 4, at + 8);
  if (isV6 && at < end) locateDiscovery(view, at, cursor.end, fields);
}

/** `quoteAt` gives the offset of the packet that a message quotes, or -1. */
function icmp(name: string, protocol: number, quoteAt: (view: DataView, at: number, end: number) => number): Decoder {
  return {
    name,
    on: [IP_PROTOCOL + protocol],
    length: 0,
    decode(view, at, cursor) {
      cursor.at += 8;
      const quote = at < cursor.end ? quoteAt(view, at, cursor.end) : -1;
      if (quote < 0 || quote >= cursor.statedEnd) return Outcome.IP;
      cursor.at = quote;
      return Next.QUOTE;
    },
    locate: locateIcmp,
    describe: (view, at, end) => at + 2 > end ? "" : `type ${view.getUint8(at)}, code ${view.getUint8(at + 1)}`,
  };
}

export const IP_DECODERS: readonly Decoder[] = [
  {
    name: "IP",
    // Old files have the systems' own numbers for raw IP: 12, and 14 from OpenBSD.
    on: [Next.ANY_IP, LINK + LinkType.IPV4, LINK + LinkType.IPV6, LINK + 12, LINK + 14],
    length: 0,
    decode: (view, at, { end }) => at >= end ? Outcome.SHORT : view.getUint8(at) >> 4 === 6 ? Next.IPV6 : Next.IPV4,
  },
  {
    name: "IPv4",
    on: [Next.IPV4],
    length: 1,
    decode(view, at, cursor) {
      const first = view.getUint8(at);
      cursor.at = at;
      // Wireshark, too, goes by the version where the type says IPv4.
      if (first >> 4 === 6) return Next.IPV6;
      if (first < 0x45 || first > 0x4f) return Outcome.UNKNOWN_PROTOCOL;
      if (at + 20 > cursor.end) return Outcome.SHORT;
      if (!cursor.addKey()) return Outcome.TOO_DEEP;
      const { key } = cursor, place = view.getUint16(at + 6);
      key[Key.KIND] = Kind.IPV4;
      key[Key.SOURCE] = view.getInt32(at + 12);
      key[Key.DESTINATION] = view.getInt32(at + 16);
      cursor.at += (first & 15) * 4;
      limit(cursor, at, view.getUint16(at + 2));
      const more = (place & 0x2000) !== 0;
      return afterFragment(cursor, view.getUint8(at + 9), view.getUint16(at + 4), (place & 0x1fff) * 8, more);
    },
    locate(view, at, end, fields, cursor) {
      fields.source(at + 12, 4);
      fields.destination(at + 16, 4);
      fields.checksum(Checksum.HEADER, at + 10, at, cursor.at);
      locateIpv4Options(view, at + 20, end, fields);
      if (!cursor.quoted && view.getUint16(at + 6) & 0x3fff) fields.fragment();
    },
  },
  {
    name: "IPv6",
    on: [Next.IPV6],
    length: 1,
    decode(view, at, cursor) {
      cursor.at = at;
      if (view.getUint8(at) >> 4 !== 6) return Outcome.UNKNOWN_PROTOCOL;
      if (at + 40 > cursor.end) return Outcome.SHORT;
      if (!cursor.addKey()) return Outcome.TOO_DEEP;
      cursor.key[Key.KIND] = Kind.IPV6;
      for (let word = 0; word < 8; word++) cursor.key[Key.SOURCE + word] = view.getInt32(at + 8 + word * 4);
      cursor.at += 40;
      limit(cursor, cursor.at, view.getUint16(at + 4));
      return toProtocol(cursor, view.getUint8(at + 6));
    },
    locate(_view, at, _end, fields) {
      fields.source(at + 8, 16);
      fields.destination(at + 24, 16);
    },
  },
  extension("IPv6 hop-by-hop options", 0, locateIpv6Options),
  extension("IPv6 routing", 43, locateRoute),
  extension("IPv6 fragment", 44, (view, at, _end, fields, { quoted }) => {
    if (!quoted && view.getUint16(at + 2) & 0xfff9) fields.fragment();
  }),
  extension("IPv6 destination options", 60, locateIpv6Options),
  extension("HIP", 139),
  extension("Shim6", 140),
  {
    name: "Authentication header",
    on: [IP_PROTOCOL + 51],
    length: 2,
    decode(view, at, cursor) {
      cursor.at = at + (view.getUint8(at + 1) + 2) * 4;
      return toProtocol(cursor, view.getUint8(at));
    },
    // Whoever has its key could try addresses against its check value.
    locate: opaqueFrom(12),
  },
  TCP,
  UDP,
  {
    ...SCTP,
    // As in Wireshark, its ports count only with the rest of its header, which only a quote need not have.
    decode: (view, at, cursor) =>
      cursor.quoted || at + 12 <= cursor.end ? SCTP.decode(view, at, cursor) : Outcome.SHORT,
    locate: (_view, at, _end, fields, { statedEnd }) => fields.checksum(Checksum.DIGEST, at + 8, at, statedEnd),
  },
  {
    ...transport("UDP-Lite", 136, 8),
    locate: (_view, at, _end, fields, { statedEnd }) => fields.checksum(Checksum.UDP, at + 6, at, statedEnd),
  },
  icmp("ICMP", 1, (view, at) => {
    const type = view.getUint8(at);
    return (type >= 3 && type <= 5) || type === 11 || type === 12 ? at + 8 : -1;
  }),
  icmp("ICMPv6", 58, (view, at, end) => {
    const type = view.getUint8(at);
    if (type !== 137) return type >= 1 && type <= 4 ? at + 8 : -1;
    // A redirect has its quote in an option.
    for (at += 40; at + 2 <= end && view.getUint8(at + 1) !== 0; at += view.getUint8(at + 1) * 8) {
      if (view.getUint8(at) === 4) return at + 8;
    }
    return -1;
  }),
  {
    name: "Quote",
    on: [Next.QUOTE],
    length: 0,
    opens: Outcome.QUOTE,
    decode(_view, _at, cursor) {
      cursor.quoted = true;
      return Next.ANY_IP;
    },
  },
];
