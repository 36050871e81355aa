// Endace's Extensible Record Format, and the links that only its records bring.
import { type Cursor, type Decoder, ETHERTYPE, LINK, Next, Outcome } from "../decoder.ts";

/** By record type: how many bytes of padding, channel header and ATM header come first, and what follows them. */
const RECORDS = new Map<number, readonly [skipped: number, next: number]>([
  ...[2, 11, 16, 20].map((type) => [type, [2, Next.ETHERNET]] as const),
  // Packet over SONET and multichannel HDLC. The decoder of PPP tells Cisco HDLC from it.
  ...[1, 10, 15, 19].map((type) => [type, [0, Next.PPP]] as const),
  ...[5, 17].map((type) => [type, [4, Next.PPP]] as const),
  [4, [4, Next.AAL5]],
  [9, [8, Next.AAL5]],
  [21, [0, Next.INFINIBAND]],
  [22, [0, Next.ANY_IP]],
  [23, [0, Next.ANY_IP]],
  // Counters, InfiniBand flow control, metadata and padding.
  ...[13, 14, 25, 27, 48].map((type) => [type, [0, Outcome.NOT_IP]] as const),
]);

const UNRELIABLE_DATAGRAM = 0x64;

function afterInfiniBand(view: DataView, at: number, cursor: Cursor): number {
  // The local route header says whether a global one comes before the transport header.
  const next = view.getUint8(at + 1) & 3;
  if (next < 2) return Outcome.UNKNOWN_PROTOCOL;
  const transport = at + (next === 3 ? 48 : 8);
  if (transport >= cursor.end) return Outcome.SHORT;
  const opcode = view.getUint8(transport);
  cursor.at = transport + (opcode === UNRELIABLE_DATAGRAM ? 24 : 16);
  if (cursor.at > cursor.end) return Outcome.SHORT;
  // IP over InfiniBand is sent with an EtherType and two zero bytes. Opcodes 0 and 4 begin a connection's message.
  const isSend = opcode === UNRELIABLE_DATAGRAM || opcode === 0 || opcode === 4;
  if (!isSend || view.getUint16(cursor.at - 2) !== 0) return Outcome.UNKNOWN_PROTOCOL;
  return ETHERTYPE + view.getUint16(cursor.at - 4);
}

export const ERF_DECODERS: readonly Decoder[] = [
  {
    name: "ERF",
    on: [LINK + 197],
    length: 16,
    decode(view, at, cursor) {
      const type = view.getUint8(at + 8);
      // The top bit of the type, and then of each extension header, says that another extension header follows.
      for (let more = type & 0x80; more; cursor.at += 8) {
        if (cursor.at + 8 > cursor.end) return Outcome.SHORT;
        more = view.getUint8(cursor.at) & 0x80;
      }
      const record = RECORDS.get(type & 0x7f);
      if (!record) return Outcome.UNKNOWN_PROTOCOL;
      cursor.at += record[0];
      return record[1];
    },
    describe: (view, at) => `type ${view.getUint8(at + 8) & 0x7f}`,
    locate(view, at, end, fields) {
      // Extension headers name the host, and have hashes of the addresses.
      for (let more = view.getUint8(at + 8) & 0x80, next = at + 16; more && next < end; next += 8) {
        fields.opaque(next + 1, next + 8);
        more = view.getUint8(next) & 0x80;
      }
    },
  },
  {
    name: "AAL5",
    on: [Next.AAL5],
    length: 0,
    decode(view, at, { end }) {
      if (at + 2 > end) return Outcome.SHORT;
      // Nothing says whether a circuit has LLC or bare IP.
      return view.getUint16(at) === 0xaaaa ? Next.LLC : Next.ANY_IP;
    },
  },
  { name: "InfiniBand", on: [Next.INFINIBAND], length: 8, decode: afterInfiniBand },
];
