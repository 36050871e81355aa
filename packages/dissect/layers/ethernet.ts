// Ethernet, its tags, and the other IEEE 802 wired networks.
import { LinkType } from "@capseek/codec";
import { afterType, type Decoder, ETHERTYPE, LINK, Next, Outcome } from "../decoder.ts";
import { harmless, type HeaderFields } from "../header_fields.ts";

function mac(view: DataView, at: number): string {
  return Array.from({ length: 6 }, (_, byte) => view.getUint8(at + byte).toString(16).padStart(2, "0")).join(":");
}

/** A tag that ends with the next type. */
function tag(name: string, length: number, ...types: number[]): Decoder {
  const on = types.map((type) => ETHERTYPE + type);
  return { name, on, length, decode: (view, at) => afterType(view.getUint16(at + length - 2)), locate: harmless };
}

/** A protocol that is known to carry no IP. */
function withoutIp(name: string, ...types: number[]): Decoder {
  return { name, on: types.map((type) => ETHERTYPE + type), length: 0, decode: () => Outcome.NOT_IP };
}

/** Two addresses whose bits may be in either order, so that their first bytes, which have the flags, stay. */
function locateStations(at: number, fields: HeaderFields): void {
  fields.hardwareAddress(at + 1, 5);
  fields.hardwareAddress(at + 7, 5);
}

/** ARP and RARP. */
export const ARP: Decoder = {
  name: "ARP",
  on: [ETHERTYPE + 0x0806, ETHERTYPE + 0x8035],
  length: 8,
  decode(view, at, cursor) {
    cursor.at += 2 * (view.getUint8(at + 4) + view.getUint8(at + 5));
    return Outcome.ARP;
  },
  describe(view, at) {
    const operation = view.getUint16(at + 6);
    return ["request", "reply", "reverse request", "reverse reply"][operation - 1] ?? `operation ${operation}`;
  },
  locate(view, at, end, fields) {
    const hardware = view.getUint8(at + 4), isIpv4 = view.getUint16(at + 2) === 0x0800 && view.getUint8(at + 5) === 4;
    if (!isIpv4) return fields.opaque(at + 8, end);
    for (const party of [at + 8, at + 12 + hardware]) {
      fields.hardwareAddress(party, hardware);
      fields.address(party + hardware, 4);
    }
  },
};

export const ETHERNET_DECODERS: readonly Decoder[] = [
  {
    name: "Ethernet",
    on: [Next.ETHERNET, ETHERTYPE + 0x6558],
    length: 14,
    decode(view, at, cursor) {
      const type = view.getUint16(at + 12);
      // Cisco's ISL looks like 802.3 to a reserved address, and wraps a whole frame.
      if (type > 1500 || view.getUint32(at) !== 0x01000c00 || view.getUint8(at + 4) !== 0) return afterType(type);
      cursor.at = at + 26;
      return Next.ETHERNET;
    },
    describe: (view, at) => `${mac(view, at + 6)} > ${mac(view, at)}`,
    locate(_view, at, end, fields, cursor) {
      fields.frame(at, cursor.end);
      fields.hardwareAddress(at, 6);
      fields.hardwareAddress(at + 6, 6);
      // ISL repeats the maker of its sender.
      if (end > at + 14) fields.opaque(at + 17, at + 20);
    },
  },
  { ...tag("VLAN", 4, 0x8100, 0x88a8, 0x9100, 0x9200), describe: (view, at) => `ID ${view.getUint16(at) & 0xfff}` },
  tag("VN-Tag", 6, 0x8926),
  tag("E-Tag", 8, 0x893f),
  tag("HSR", 6, 0x892f),
  tag("Cisco metadata", 8, 0x8909),
  {
    name: "FabricPath",
    on: [ETHERTYPE + 0x8903],
    length: 2,
    decode(_view, _at, cursor) {
      // The frame ends with a check sequence of its own. Like Wireshark, we take it to have been captured.
      cursor.end = Math.max(cursor.at, cursor.end - 4);
      return Next.ETHERNET;
    },
    locate: harmless,
  },
  { name: "PBB", on: [ETHERTYPE + 0x88e7], length: 4, decode: () => Next.ETHERNET, locate: harmless },
  {
    name: "MACsec",
    on: [ETHERTYPE + 0x88e5],
    length: 6,
    decode(view, at, cursor) {
      const flags = view.getUint8(at);
      if (flags & 0x20) cursor.at += 8;
      // Without the "encrypted" and "changed" bits, the frame is only signed.
      if (flags & 0x0c) return Outcome.ENCRYPTED;
      cursor.at += 2;
      return cursor.at > cursor.end ? Outcome.SHORT : afterType(view.getUint16(cursor.at - 2));
    },
    locate: (view, at, _end, fields) => view.getUint8(at) & 0x20 && fields.hardwareAddress(at + 6, 6),
  },
  {
    name: "MPLS",
    on: [Next.MPLS, Next.MPLS + 1, LINK + 219],
    length: 4,
    decode(view, at, cursor) {
      if ((view.getUint8(at + 2) & 1) === 0) return Next.MPLS;
      if (cursor.at >= cursor.end || view.getUint8(cursor.at) >> 4 !== 0) return Next.ANY_IP;
      // After the last label, a first nibble of 0 is the control word of an Ethernet pseudowire.
      cursor.at += 4;
      return Next.ETHERNET;
    },
    describe: (view, at) => `label ${view.getUint32(at) >>> 12}`,
    locate: harmless,
  },
  {
    name: "LLC",
    on: [Next.LLC, ETHERTYPE + 0x8870, LINK + LinkType.ATM_RFC1483],
    length: 3,
    decode(view, at) {
      if (view.getUint8(at + 2) !== 3) return Outcome.NOT_IP;
      const points = view.getUint16(at);
      if (points === 0xaaaa) return Next.SNAP;
      return points === 0x0606 ? Next.IPV4 : points === 0x4242 ? ETHERTYPE + 0x8181 : Outcome.NOT_IP;
    },
    locate: harmless,
  },
  {
    name: "SNAP",
    on: [Next.SNAP],
    length: 5,
    decode(view, at, cursor) {
      const organization = view.getUint32(at) >>> 8, type = view.getUint16(at + 3);
      if (organization === 0 || organization === 0xf8) return afterType(type);
      // Cisco's and Apple's own protocols, such as CDP and AppleTalk.
      if (organization === 0x0c || organization === 0x080007) return Outcome.NOT_IP;
      if (organization !== 0x80c2 || (type !== 1 && type !== 7)) return Outcome.UNKNOWN_PROTOCOL;
      cursor.at += 2;
      return Next.ETHERNET;
    },
    locate: harmless,
  },
  {
    name: "FDDI",
    on: [LINK + LinkType.FDDI],
    length: 13,
    decode: (view, at) => (view.getUint8(at) & 0x30) === 0x10 ? Next.LLC : Outcome.NOT_IP,
    locate: (_view, at, _end, fields) => locateStations(at + 1, fields),
  },
  {
    name: "Token Ring",
    on: [LINK + 6],
    length: 14,
    decode(view, at, cursor) {
      if (view.getUint8(at + 1) >> 6 !== 1) return Outcome.NOT_IP;
      const routed = view.getUint8(at + 8) & 0x80;
      if (routed && cursor.at < cursor.end) cursor.at += view.getUint8(cursor.at) & 0x1f;
      return Next.LLC;
    },
    locate: (_view, at, _end, fields) => locateStations(at + 2, fields),
  },
  {
    name: "Realtek",
    on: [ETHERTYPE + 0x8899],
    length: 2,
    decode(view, at, cursor) {
      // Protocols 4, 9 and 10 tag a frame for the switch's processor. The others are its own, such as loop detection.
      const protocol = view.getUint8(at);
      if (protocol !== 4 && protocol >> 4 !== 9 && protocol >> 4 !== 10) return Outcome.NOT_IP;
      cursor.at = at + (protocol === 4 ? 8 : 4);
      return cursor.at > cursor.end ? Outcome.SHORT : afterType(view.getUint16(cursor.at - 2));
    },
    locate: (_view, at, end, fields) => end === at + 2 && fields.opaque(at + 1, end),
  },
  ARP,
  withoutIp("STP", 0x8181),
  withoutIp("LLDP", 0x88cc),
  withoutIp("CDP", 0x2000),
  withoutIp("NHRP", 0x2001),
  withoutIp("EAPOL", 0x888e, 0x88c7),
  withoutIp("Slow protocols", 0x8809),
  withoutIp("MAC control", 0x8808),
  withoutIp("PPPoE discovery", 0x8863),
  withoutIp("PTP", 0x88f7),
  withoutIp("CFM", 0x8902),
  withoutIp("Loopback test", 0x9000),
  withoutIp("Wake-on-LAN", 0x0842),
  withoutIp("IPX", 0x8137),
  withoutIp("AppleTalk", 0x809b, 0x80f3),
  withoutIp("DECnet", 0x6001, 0x6002, 0x6003, 0x6004),
  withoutIp("OSI", 0xfefe),
  withoutIp("FCoE", 0x8906, 0x8914),
  withoutIp("PROFINET", 0x8892),
  withoutIp("IEC 61850", 0x88b8, 0x88b9, 0x88ba),
  withoutIp("HomePlug", 0x887b, 0x88e1, 0x8912),
  withoutIp("IEEE 1905", 0x893a),
  withoutIp("Registration", 0x88f5, 0x88f6, 0x22ea),
  withoutIp("MRP", 0x88e3),
  withoutIp("LLTD", 0x88d9),
  withoutIp("TDLS", 0x890d),
  withoutIp("AoE", 0x88a2),
];
