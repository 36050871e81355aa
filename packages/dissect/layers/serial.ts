// PPP, Cisco HDLC and Frame Relay.
import { type Decoder, ETHERTYPE, LINK, Next, Outcome } from "../decoder.ts";
import { harmless } from "../header_fields.ts";

const CISCO_HDLC = LINK + 104;
const FRAME_RELAY = LINK + 107;

const PPP_PROTOCOLS: ReadonlyMap<number, number> = new Map([
  [0x21, Next.IPV4],
  [0x57, Next.IPV6],
  [0x281, Next.MPLS],
  [0x283, Next.MPLS],
  [0x53, Outcome.ENCRYPTED],
  // OSI, AppleTalk, IPX, spanning tree and CDP.
  ...[0x23, 0x29, 0x2b, 0x201, 0x207].map((protocol) => [protocol, Outcome.NOT_IP] as const),
]);

/** Frame Relay's network layer protocol identifiers. */
const NLPIDS: ReadonlyMap<number, number> = new Map([
  [0xcc, Next.IPV4],
  [0x8e, Next.IPV6],
  [0x80, Next.SNAP],
  [0xcf, Next.PPP],
  // Link management and OSI.
  ...[0x08, 0x09, 0x81, 0x82, 0x83].map((protocol) => [protocol, Outcome.NOT_IP] as const),
]);

export const SERIAL_DECODERS: readonly Decoder[] = [
  {
    name: "PPP",
    on: [Next.PPP, LINK + 50, ETHERTYPE + 0x880b],
    length: 0,
    decode(view, at, cursor) {
      const { end } = cursor;
      if (at >= end) return Outcome.SHORT;
      if ((view.getUint8(at) & 0x7f) === 0x0f) return CISCO_HDLC;
      if (view.getUint8(at) === 0xff) at += 2;
      // A protocol number is odd, so an odd first byte is a compressed field.
      const compressed = at < end && (view.getUint8(at) & 1) !== 0;
      cursor.at = at + (compressed ? 1 : 2);
      if (cursor.at > end) return Outcome.SHORT;
      const protocol = compressed ? view.getUint8(at) : view.getUint16(at);
      if (protocol >= 0x8000) return Outcome.NOT_IP;
      if (protocol === 0x21 || protocol === 0x57) return Next.ANY_IP;
      if (protocol !== 0x31 && protocol !== 0x3d) return PPP_PROTOCOLS.get(protocol) ?? Outcome.UNKNOWN_PROTOCOL;
      // Bridged frames, and multilink, of which only a beginning fragment has headers.
      at = cursor.at;
      cursor.at += protocol === 0x31 ? 2 : 4;
      if (cursor.at > end) return Outcome.SHORT;
      if (protocol === 0x31) return view.getUint8(at + 1) === 1 ? Next.ETHERNET : Outcome.UNKNOWN_PROTOCOL;
      return view.getUint8(at) & 0x80 ? Next.PPP : Outcome.UNKNOWN_PROTOCOL;
    },
    locate: harmless,
  },
  {
    name: "PPPoE",
    on: [ETHERTYPE + 0x8864, LINK + 51],
    length: 6,
    decode: (view, at) => view.getUint8(at + 1) === 0 ? Next.PPP : Outcome.NOT_IP,
    describe: (view, at) => `session ${view.getUint16(at + 2)}`,
    locate: harmless,
  },
  {
    name: "Direction",
    on: [LINK + 166],
    length: 1,
    decode(view, _at, cursor) {
      // pppd writes the direction over the address byte, so the control byte may follow it.
      if (cursor.at < cursor.end && view.getUint8(cursor.at) === 3) cursor.at++;
      return Next.PPP;
    },
    locate: harmless,
  },
  { name: "Direction", on: [LINK + 204], length: 1, decode: () => Next.PPP, locate: harmless },
  { name: "Direction", on: [LINK + 205], length: 1, decode: () => CISCO_HDLC, locate: harmless },
  { name: "Direction", on: [LINK + 206], length: 1, decode: () => FRAME_RELAY, locate: harmless },
  {
    name: "Cisco HDLC",
    on: [CISCO_HDLC, LINK + 112],
    length: 4,
    // Cisco's keepalives have the number that is RARP on Ethernet.
    decode: (view, at) => view.getUint16(at + 2) === 0x8035 ? Outcome.NOT_IP : ETHERTYPE + view.getUint16(at + 2),
    locate: harmless,
  },
  {
    name: "Frame Relay",
    on: [FRAME_RELAY, ETHERTYPE + 0x6559],
    length: 4,
    decode(view, start, cursor) {
      // The address has two to four bytes, of which the last is odd.
      let at = start + 2;
      while (at < start + 4 && (view.getUint8(at - 1) & 1) === 0) at++;
      cursor.at = at + 2;
      if (cursor.at > cursor.end) return Outcome.SHORT;
      // Cisco's encapsulation has an EtherType where the standard one has a control byte.
      if (view.getUint8(at) !== 3) return ETHERTYPE + view.getUint16(at);
      if (view.getUint8(at + 1) === 0 && ++cursor.at > cursor.end) return Outcome.SHORT;
      return NLPIDS.get(view.getUint8(cursor.at - 1)) ?? Outcome.UNKNOWN_PROTOCOL;
    },
    locate: harmless,
  },
];
