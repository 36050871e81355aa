// Tunnels, which only a deep walk opens.
import { type Decoder, ETHERTYPE, IP_PROTOCOL, LINK, Next, Outcome, UDP_PORT } from "../decoder.ts";
import { Checksum, harmless, opaqueFrom } from "../header_fields.ts";

const opens = Outcome.TUNNEL;
const describeVni = (view: DataView, at: number): string => `VNI ${view.getUint32(at + 4) >>> 8}`;

/** The EtherTypes that make a payload credible: IPv4, IPv6, ARP, VLAN, MPLS, Ethernet and NSH. */
const USUAL_TYPES = [0x0800, 0x86dd, 0x0806, 0x8100, 0x8847, 0x6558, 0x894f];
/** VXLAN-GPE and NSH number what follows them alike, but for 0, which NSH does not have. */
const GPE_PROTOCOLS = [Next.ETHERNET, Next.IPV4, Next.IPV6, Next.ETHERNET, Next.NSH, Next.MPLS];
const TZSP_PROTOCOLS: ReadonlyMap<number, number> = new Map([
  [1, Next.ETHERNET],
  [2, LINK + 6],
  [4, Next.PPP],
  [5, LINK + 10],
  [7, Next.ANY_IP],
  [18, Next.WIFI],
  [119, LINK + 119],
  [126, LINK + 127],
  [127, LINK + 163],
]);

export const TUNNEL_DECODERS: readonly Decoder[] = [
  { name: "IP in IP", on: [IP_PROTOCOL + 4, IP_PROTOCOL + 41], length: 0, opens, decode: () => Next.ANY_IP },
  {
    name: "GRE",
    on: [IP_PROTOCOL + 47],
    length: 4,
    opens,
    decode(view, at, cursor) {
      const flags = view.getUint16(at), type = view.getUint16(at + 2), version = flags & 7;
      if (version > 1) return Outcome.UNKNOWN_PROTOCOL;
      // Checksum, key, sequence number, and PPTP's acknowledgment.
      if (flags & 0xc000) cursor.at += 4;
      if (flags & 0x2000) cursor.at += 4;
      if (flags & 0x1000) cursor.at += 4;
      if (version === 1 && flags & 0x80) cursor.at += 4;
      // Source routes end with an empty entry.
      for (let length = flags & 0x4000; length !== 0; cursor.at += 4 + length) {
        if (cursor.at + 4 > cursor.end) return Outcome.SHORT;
        length = view.getUint8(cursor.at + 3);
      }
      // Keepalives and bare acknowledgments hold nothing.
      if (type === 0 || cursor.at === cursor.statedEnd) return Outcome.NOT_IP;
      // ERSPAN I has no header of its own, and is told from II by having no sequence number.
      if (type === 0x88be) return flags & 0x1000 ? Next.ERSPAN : Next.ETHERNET;
      return type === 0x22eb ? Next.ERSPAN : ETHERTYPE + type;
    },
    locate(view, at, end, fields, cursor) {
      const flags = view.getUint16(at);
      if (flags & 0x8000) fields.checksum(Checksum.PLAIN, at + 4, at, cursor.statedEnd);
      if (flags & 0x4000) fields.opaque(at + 8 + (flags & 0x2000 ? 4 : 0) + (flags & 0x1000 ? 4 : 0), end);
    },
  },
  {
    name: "ERSPAN",
    on: [Next.ERSPAN],
    length: 8,
    decode(view, at, cursor) {
      const version = view.getUint8(at) >> 4;
      if (version !== 2) return version === 1 ? Next.ETHERNET : Outcome.UNKNOWN_PROTOCOL;
      if (at + 12 > cursor.end) return Outcome.SHORT;
      const flags = view.getUint16(at + 10), frameType = flags >> 10 & 31;
      cursor.at = at + (flags & 1 ? 20 : 12);
      return frameType === 0 ? Next.ETHERNET : frameType === 2 ? Next.ANY_IP : Outcome.UNKNOWN_PROTOCOL;
    },
    describe: (view, at) => `session ${view.getUint16(at + 2) & 0x3ff}`,
    locate: opaqueFrom(12),
  },
  {
    name: "VXLAN",
    on: [UDP_PORT + 4789, UDP_PORT + 4790, UDP_PORT + 8472],
    length: 8,
    opens,
    accepts(view, at, size, end) {
      if (size < 22) return false;
      if ((view.getUint8(at) & 0x78) === 8 && view.getUint8(at + 7) === 0) return true;
      // Receivers ignore the reserved bits, so a credible frame counts for more than they do.
      return at + 22 <= end && USUAL_TYPES.includes(view.getUint16(at + 20));
    },
    decode(view, at) {
      const namesProtocol = (view.getUint8(at) & 0x84) === 4;
      return namesProtocol ? GPE_PROTOCOLS[view.getUint8(at + 3)] ?? Outcome.UNKNOWN_PROTOCOL : Next.ETHERNET;
    },
    describe: describeVni,
    locate: harmless,
  },
  {
    name: "NSH",
    on: [Next.NSH],
    length: 8,
    // Straight over Ethernet, NSH comes before the outermost IP header, as MPLS does, so every walk reads it.
    decode(view, at, cursor) {
      const words = view.getUint8(at + 1) & 0x3f, protocol = view.getUint8(at + 3);
      if (view.getUint8(at) >> 6 !== 0 || words < 2) return Outcome.UNKNOWN_PROTOCOL;
      cursor.at = at + words * 4;
      return protocol === 0 ? Outcome.NOT_IP : GPE_PROTOCOLS[protocol] ?? Outcome.UNKNOWN_PROTOCOL;
    },
    describe: (view, at) => `path ${view.getUint32(at + 4) >>> 8}, index ${view.getUint8(at + 7)}`,
    locate: opaqueFrom(8),
  },
  {
    name: "GENEVE",
    on: [UDP_PORT + 6081],
    length: 8,
    opens,
    accepts: (view, at, size) =>
      view.getUint8(at) < 64 && 8 + view.getUint8(at) * 4 < size && USUAL_TYPES.includes(view.getUint16(at + 2)),
    decode(view, at, cursor) {
      cursor.at += view.getUint8(at) * 4;
      return ETHERTYPE + view.getUint16(at + 2);
    },
    describe: describeVni,
    locate: opaqueFrom(8),
  },
  {
    name: "GTP-U",
    on: [UDP_PORT + 2152],
    length: 8,
    opens,
    // Of version 1's messages, only the G-PDU carries a packet.
    accepts: (view, at, size) => size > 8 && (view.getUint16(at) & 0xf0ff) === 0x30ff,
    decode(view, at, cursor) {
      const flags = view.getUint8(at);
      if (flags & 7) cursor.at += 4;
      // Each extension header starts with its length and ends with the type of the next.
      while (flags & 4 && cursor.at < cursor.end && view.getUint8(cursor.at - 1) !== 0) {
        if (view.getUint8(cursor.at) === 0) return Outcome.UNKNOWN_PROTOCOL;
        cursor.at += view.getUint8(cursor.at) * 4;
      }
      return cursor.at === cursor.statedEnd ? Outcome.NOT_IP : Next.ANY_IP;
    },
    describe: (view, at) => `TEID ${view.getUint32(at + 4)}`,
    locate(view, start, end, fields) {
      for (let at = start + 12, next; at < end; at = next) {
        next = at + 4 * view.getUint8(at);
        // Those of one word hold a class of service or a number.
        if (next > at + 4) fields.opaque(at + 1, next - 1);
      }
    },
  },
  {
    name: "TZSP",
    on: [UDP_PORT + 37008],
    length: 4,
    opens,
    accepts: (view, at, size) =>
      size > 4 && (view.getUint16(at) & ~1) === 0x100 && TZSP_PROTOCOLS.has(view.getUint16(at + 2)),
    decode(view, at, cursor) {
      // Tag 0 is padding and tag 1 is the last; all others have a length.
      while (cursor.at < cursor.end) {
        const tag = view.getUint8(cursor.at++);
        if (tag === 1) return TZSP_PROTOCOLS.get(view.getUint16(at + 2))!;
        if (tag !== 0 && cursor.at < cursor.end) cursor.at += 1 + view.getUint8(cursor.at);
      }
      return Outcome.SHORT;
    },
    locate: (_view, at, end, fields) => fields.opaque(at + 4, end - 1),
  },
];
