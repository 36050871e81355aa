// The headers that operating systems, firewalls and routers put before the packets that they capture.
import { LinkType } from "@capseek/codec";
import { afterType, type Decoder, ETHERTYPE, LINK, Next, Outcome } from "../decoder.ts";
import { harmless, type HeaderFields } from "../header_fields.ts";

/** The values of AF_INET and AF_INET6 on the systems that write loopback headers. */
const IP_FAMILIES = [2, 10, 23, 24, 28, 30];

const [NFULA_PACKET_HDR, NFULA_PAYLOAD] = [1, 9];

/** Some kinds of Linux device have no EtherType, and keep their own header. */
function afterCooked(device: number, type: number): number {
  if (device === 824) return Outcome.NOT_IP;
  if (type > 1500) return ETHERTYPE + type;
  if (device === 803) return LINK + 127;
  if (device === 802) return LINK + 119;
  if (device === 801) return Next.WIFI;
  return type === 3 ? Next.ETHERNET : Next.LLC;
}

/** The eight bytes of a cooked header's address. That of a tunnel device is one of IP. */
function locateCooked(at: number, length: number, fields: HeaderFields): void {
  if (length === 4) fields.address(at, 4);
  if (length === 6) fields.hardwareAddress(at, 6);
  fields.opaque(length === 4 || length === 6 ? at + length : at, at + 8);
}

/** Whether NFLOG's attributes are little-endian. They are as the capturing host is, which the first one's small type shows. */
const isLittleNflog = (view: DataView, at: number, end: number): boolean =>
  at + 8 <= end && view.getUint8(at + 6) !== 0;

export const HOST_DECODERS: readonly Decoder[] = [
  {
    name: "Linux cooked",
    on: [LINK + LinkType.LINUX_SLL],
    length: 16,
    decode: (view, at) => afterCooked(view.getUint16(at + 2), view.getUint16(at + 14)),
    locate: (view, at, _end, fields) => locateCooked(at + 6, view.getUint16(at + 4), fields),
  },
  {
    name: "Linux cooked v2",
    on: [LINK + LinkType.LINUX_SLL2],
    length: 20,
    decode: (view, at) => afterCooked(view.getUint16(at + 8), view.getUint16(at)),
    locate: (view, at, _end, fields) => locateCooked(at + 12, view.getUint8(at + 11), fields),
  },
  {
    name: "Loopback",
    on: [LINK + LinkType.NULL, LINK + LinkType.LOOP],
    length: 4,
    decode(view, at, cursor) {
      if (IP_FAMILIES.includes(Math.min(view.getUint32(at), view.getUint32(at, true)))) return Next.ANY_IP;
      // Some systems put PPP or an Ethernet type here in place of the address family.
      if (view.getUint16(at) !== 0xff03) return afterType(view.getUint16(at + 2) || view.getUint16(at, true));
      cursor.at = at;
      return Next.PPP;
    },
    locate: harmless,
  },
  {
    name: "NFLOG",
    on: [LINK + LinkType.NFLOG],
    length: 4,
    decode(view, start, cursor) {
      const family = view.getUint8(start);
      let next: number = family === 2 || family === 10 ? Next.ANY_IP : Outcome.UNKNOWN_PROTOCOL;
      const little = isLittleNflog(view, start, cursor.end);
      while (cursor.at + 4 <= cursor.end) {
        const { at } = cursor, length = view.getUint16(at, little), type = view.getUint16(at + 2, little) & 0x3fff;
        if (length < 4) return Outcome.UNKNOWN_PROTOCOL;
        cursor.at += type === NFULA_PAYLOAD ? 4 : length + 3 & ~3;
        if (type === NFULA_PAYLOAD) return next;
        if (type === NFULA_PACKET_HDR && next !== Next.ANY_IP && at + 6 <= cursor.end) {
          next = ETHERTYPE + view.getUint16(at + 4);
        }
      }
      return Outcome.SHORT;
    },
    locate(view, start, end, fields) {
      const little = isLittleNflog(view, start, end);
      fields.keepLength();
      for (let at = start + 4, next; at + 4 < end; at = next) {
        next = at + (view.getUint16(at, little) + 3 & ~3);
        if ((view.getUint16(at + 2, little) & 0x3fff) !== NFULA_PACKET_HDR) fields.opaque(at + 4, next);
      }
    },
  },
  {
    name: "PKTAP",
    // macOS writes the number of a private link type.
    on: [LINK + 258, LINK + 149],
    length: 12,
    decode(view, at, cursor) {
      const length = view.getUint32(at, true), linkType = view.getUint32(at + 8, true);
      if (length < 108 || length > 0xffff || linkType > 0xffff) return Outcome.UNKNOWN_LINK;
      cursor.at = at + length;
      return LINK + linkType;
    },
    locate(_view, at, end, fields) {
      // Between the names of the interface and of the process lie flags and lengths.
      fields.opaque(at + 12, at + 36);
      fields.opaque(at + 52, end);
    },
  },
  {
    name: "PFLOG",
    on: [LINK + 117],
    length: 4,
    decode(view, at, cursor) {
      cursor.at = at + Math.max(4, view.getUint8(at) + 3 & ~3);
      return IP_FAMILIES.includes(view.getUint8(at + 1)) ? Next.ANY_IP : Outcome.UNKNOWN_PROTOCOL;
    },
    locate(_view, at, end, fields) {
      // Between the rule's names and the addresses before translation lies the direction.
      fields.opaque(at + 4, Math.min(end, at + 60));
      fields.opaque(at + 61, end);
    },
  },
  ...Object.entries({ Netlink: 253, CAN: 227, "D-Bus": 231 }).map(([name, linkType]) => (
    { name, on: [LINK + linkType], length: 0, decode: () => Outcome.NOT_IP }
  )),
  { name: "enc", on: [LINK + 109], length: 12, decode: () => Next.ANY_IP, locate: harmless },
  {
    name: "Juniper",
    on: [LINK + 178],
    length: 6,
    decode(view, at, cursor) {
      if (view.getUint32(at) >>> 8 !== 0x4d4743) return Outcome.UNKNOWN_PROTOCOL;
      const flags = view.getUint8(at + 3);
      cursor.at = flags & 0x80 ? at + 6 + view.getUint16(at + 4) : at + 4;
      if ((flags & 2) === 0) return Next.ETHERNET;
      // The router has taken the link layer off, and left a protocol number of its own.
      cursor.at += 4;
      if (cursor.at > cursor.end) return Outcome.SHORT;
      const protocol = view.getUint32(cursor.at - 4, true);
      return protocol === 3 || protocol === 5 || protocol === 7 ? Next.MPLS : Next.ANY_IP;
    },
    locate: (view, at, _end, fields) =>
      view.getUint8(at + 3) & 0x80 && fields.opaque(at + 6, at + 6 + view.getUint16(at + 4)),
  },
];
