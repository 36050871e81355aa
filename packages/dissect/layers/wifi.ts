// IEEE 802.11, and the radio headers before it. A trailing FCS needs no care, as it lies beyond IP's own length.
import { type Cursor, type Decoder, LINK, Next, Outcome } from "../decoder.ts";
import { type HeaderFields, opaqueFrom } from "../header_fields.ts";

const AVS = LINK + 163;
const FCS_LENGTH = 4;

/** Passes a header of a stated length, which must cover the part that was read. */
function skip(cursor: Cursor, at: number, length: number, next: number): number {
  if (at + length < cursor.at || length > 0xffff) return Outcome.UNKNOWN_PROTOCOL;
  cursor.at = at + length;
  return next;
}

/** Passes a mesh control field. Not all stations announce it, so it is told by the SNAP header behind it. */
function afterMeshControl(view: DataView, cursor: Cursor): number {
  if (cursor.at >= cursor.end || view.getUint8(cursor.at) > 2) return Next.LLC;
  const body = cursor.at + 6 + 6 * view.getUint8(cursor.at);
  if (body + 2 > cursor.end) return Outcome.SHORT;
  if (view.getUint16(body) !== 0xaaaa) return Outcome.UNKNOWN_PROTOCOL;
  cursor.at = body;
  return Next.LLC;
}

/** A mesh control field has up to two addresses behind its six bytes. */
function locateMeshControl(at: number, end: number, fields: HeaderFields): void {
  for (at += 6; at < end; at += 6) fields.hardwareAddress(at, 6);
}

/** Where the flags of a radiotap header lie: behind the chain of presence words and, if there is one, an aligned timer. */
function flagsOffset(view: DataView, at: number, length: number): number {
  let field = 8;
  while (field + 4 <= length && view.getUint8(at + field - 1) & 0x80) field += 4;
  return view.getUint8(at + 4) & 1 ? (field + 7 & ~7) + 8 : field;
}

/** The length of the header of a data frame. */
function dataHeaderLength(kind: number, flags: number, isPadded: boolean): number {
  const length = ((flags & 3) === 3 ? 30 : 24) + (kind & 0x80 ? flags & 0x80 ? 6 : 2 : 0);
  return isPadded ? length + 3 & ~3 : length;
}

export const WIFI_DECODERS: readonly Decoder[] = [
  {
    name: "802.11",
    on: [Next.WIFI],
    length: 2,
    decode(view, at, cursor) {
      const kind = view.getUint8(at), flags = view.getUint8(at + 1);
      if (kind & 3) return Outcome.UNKNOWN_PROTOCOL;
      // Only data frames hold packets, and not their "null" subtypes.
      if ((kind & 0x4c) !== 0x08) {
        cursor.at = at + ((kind & 0x0c) === 4 ? 10 : 24);
        return Outcome.NOT_IP;
      }
      const addressed = (flags & 3) === 3 ? 30 : 24, hasQos = (kind & 0x80) !== 0;
      cursor.at = at + dataHeaderLength(kind, flags, cursor.padded);
      if (flags & 0x40) return Outcome.ENCRYPTED;
      if (cursor.at > cursor.end) return Outcome.SHORT;
      const isLaterFragment = (view.getUint8(at + 22) & 15) !== 0;
      if (isLaterFragment) return Outcome.UNKNOWN_PROTOCOL;
      if (!hasQos || (view.getUint8(at + addressed) & 0x80) === 0) return afterMeshControl(view, cursor);
      // Some drivers split an A-MSDU and leave its flag set.
      if (cursor.at + 4 <= cursor.end && view.getUint32(cursor.at) === 0xaaaa0300) return Next.LLC;
      return cursor.subframeAt < 0 ? Next.SUBFRAME : Outcome.TOO_DEEP;
    },
    describe: (view, at) => ["management", "control", "data", "extension"][view.getUint8(at) >> 2 & 3]!,
    locate(view, at, end, fields, cursor) {
      const kind = view.getUint8(at), flags = view.getUint8(at + 1);
      fields.frame(at, cursor.end);
      for (const offset of [4, 10, 16]) if (at + offset < end) fields.hardwareAddress(at + offset, 6);
      if ((kind & 0x4c) !== 0x08) return;
      if ((flags & 3) === 3) fields.hardwareAddress(at + 24, 6);
      locateMeshControl(at + dataHeaderLength(kind, flags, cursor.padded), end, fields);
    },
  },
  {
    name: "A-MSDU subframe",
    on: [Next.SUBFRAME],
    length: 14,
    decode(view, at, cursor) {
      const length = 14 + view.getUint16(at + 12), next = at + (length + 3 & ~3);
      if (next + FCS_LENGTH < cursor.end) cursor.subframeAt = next;
      cursor.subframesEnd = cursor.end;
      cursor.end = Math.min(cursor.end, at + length);
      return afterMeshControl(view, cursor);
    },
    locate(_view, at, end, fields) {
      fields.hardwareAddress(at, 6);
      fields.hardwareAddress(at + 6, 6);
      locateMeshControl(at + 14, end, fields);
    },
  },
  {
    name: "Radiotap",
    on: [LINK + 127],
    length: 8,
    decode(view, at, cursor) {
      const length = view.getUint16(at + 2, true), present = view.getUint8(at + 4);
      if (at + length > cursor.end) return Outcome.SHORT;
      const field = flagsOffset(view, at, length);
      cursor.padded = (present & 2) !== 0 && field < length && (view.getUint8(at + field) & 0x20) !== 0;
      return skip(cursor, at, length, Next.WIFI);
    },
    locate(view, at, end, fields) {
      // A vendor's namespace, or a list of further fields, may hold anything.
      let isStandard = true;
      for (let word = at + 4, more = 0x80; more && word + 4 <= end; word += 4) {
        more = view.getUint8(word + 3) & 0x80;
        isStandard &&= (view.getUint8(word + 3) & 0x50) === 0;
      }
      if (!isStandard) fields.opaque(at + flagsOffset(view, at, end - at) + (view.getUint8(at + 4) >> 1 & 1), end);
    },
  },
  {
    name: "PPI",
    on: [LINK + 192],
    length: 8,
    decode(view, at, cursor) {
      const linkType = view.getUint32(at + 4, true);
      return skip(cursor, at, view.getUint16(at + 2, true), linkType > 0xffff ? Outcome.UNKNOWN_LINK : LINK + linkType);
    },
    locate: opaqueFrom(8),
  },
  {
    name: "Prism",
    on: [LINK + 119],
    length: 8,
    decode(view, at, cursor) {
      const code = Math.min(view.getUint32(at), view.getUint32(at, true));
      if (code === 0x41 || code === 0x44) return skip(cursor, at, 144, Next.WIFI);
      // Drivers use this link type for AVS headers and for bare frames too.
      cursor.at = at;
      return view.getUint32(at) >>> 4 === 0x8021100 ? AVS : Next.WIFI;
    },
    // It has the name of the device.
    locate: (_view, at, _end, fields) => fields.opaque(at + 8, at + 24),
  },
  {
    name: "AVS",
    on: [AVS],
    length: 8,
    decode: (view, at, cursor) => skip(cursor, at, view.getUint32(at + 4), Next.WIFI),
    // Its second version ends with the address of the receiver.
    locate: opaqueFrom(64),
  },
];
