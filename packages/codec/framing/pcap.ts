import { builtInCodec, type NewBlock } from "../blocks/block_codec.ts";
import { ByteWriter } from "../bytes/byte_writer.ts";
import { type ByteOrder, viewOf } from "../bytes/bytes.ts";
import { type Clock, SECOND_NS } from "../time/clock.ts";
import { CaptureError, invalid } from "../error.ts";
import { largestPacket, LinkType } from "../packet/link_type.ts";

/** The length of a classic pcap file header. */
export const PCAP_HEADER_LENGTH = 24;

/** The largest packet that libpcap accepts for ordinary link types, and its default snap length. */
export const USUAL_SNAP_LENGTH = 262_144;

const MICROSECOND_MAGIC = 0xa1b2c3d4;
const NANOSECOND_MAGIC = 0xa1b23c4d;
/** Alexey Kuznetzov's patched tcpdump: eight more bytes in each record header. */
const MODIFIED_MAGIC = 0xa1b2cd34;
const FCS_LENGTH_PRESENT = 0x04000000;
/** That tcpdump put a made-up Ethernet header before as many bytes as the snap length allows. */
const MADE_UP_HEADER_LENGTH = 14;

/** AIX's tcpdump writes version 2.2 with nanoseconds, and an interface type of RFC 1573 in place of the link type. */
const AIX_LINK_TYPES: Readonly<Record<number, number>> = {
  6: LinkType.ETHERNET,
  9: LinkType.IEEE802_5,
  15: LinkType.FDDI,
  24: LinkType.NULL,
};

/** What a classic pcap file header says. */
export interface PcapHeader {
  readonly byteOrder: ByteOrder;
  readonly majorVersion: number;
  readonly minorVersion: number;
  readonly ticksPerSecond: number;
  /** As libpcap reads it: for Ethernet in the modified format, 14 more than is stored. */
  readonly snapLength: number;
  readonly linkType: number;
  /** The largest packet that is usual for the link type. */
  readonly largestPacket: number;
  /** In bytes, if the link-type word states it. */
  readonly fcsLength: number | undefined;
  /** Some variants have more than their file header implies, which only their records show. */
  readonly recordHeaderLength: number;
  /** Where a record header has the captured length. Before version 2.3 it came after the original length. */
  readonly capturedLengthAt: 8 | 12;
  /** Version 2.3 was written with the lengths in both orders, so in each record the smaller is the captured one. */
  readonly lengthsInEitherOrder: boolean;
}

/** The byte order of a pcap file, or `undefined` if these bytes do not start with a pcap magic number. */
export function pcapByteOrder(bytes: Uint8Array): ByteOrder | undefined {
  if (bytes.length < 4) return undefined;
  const magics = [MICROSECOND_MAGIC, NANOSECOND_MAGIC, MODIFIED_MAGIC];
  return (["little", "big"] as const).find((order) => magics.includes(viewOf(bytes).getUint32(0, order === "little")));
}

/** Decodes a whole file header that has a pcap magic number. */
export function decodePcapHeader(bytes: Uint8Array): PcapHeader {
  const byteOrder = pcapByteOrder(bytes)!;
  const little = byteOrder === "little";
  const view = viewOf(bytes);
  const magic = view.getUint32(0, little);
  const majorVersion = view.getUint16(4, little);
  const minorVersion = view.getUint16(6, little);
  const linkWord = view.getUint32(20, little);
  const mayBeAix = magic === MICROSECOND_MAGIC && majorVersion === 2 && minorVersion === 2;
  const aixLinkType = mayBeAix ? AIX_LINK_TYPES[linkWord] : undefined;
  if (aixLinkType === LinkType.FDDI) {
    const message =
      "Cannot read AIX pcap of FDDI, which pads each frame; convert it with: editcap -F pcapng FILE OUT.pcapng";
    throw new CaptureError("UNSUPPORTED", message);
  }
  const linkType = aixLinkType ?? linkWord & 0xffff;
  const stored = view.getUint32(16, little);
  const widened = magic === MODIFIED_MAGIC && linkType === LinkType.ETHERNET && stored > 0 &&
    stored <= 0x7fffffff - MADE_UP_HEADER_LENGTH;
  return {
    byteOrder,
    majorVersion,
    minorVersion,
    ticksPerSecond: magic === NANOSECOND_MAGIC || aixLinkType !== undefined ? 1e9 : 1e6,
    snapLength: widened ? stored + MADE_UP_HEADER_LENGTH : stored,
    linkType,
    largestPacket: largestPacket(linkType),
    fcsLength: linkWord & FCS_LENGTH_PRESENT ? (linkWord >>> 28) * 2 : undefined,
    recordHeaderLength: magic === MODIFIED_MAGIC ? 24 : 16,
    capturedLengthAt: minorVersion < 3 ? 12 : 8,
    lengthsInEitherOrder: minorVersion === 3,
  };
}

/** Encodes a version 2.4 file header. */
export function encodePcapHeader(
  header: Pick<PcapHeader, "byteOrder" | "ticksPerSecond" | "snapLength" | "linkType" | "fcsLength">,
): Uint8Array {
  const fcs = header.fcsLength === undefined ? 0 : (header.fcsLength >> 1 << 28 | FCS_LENGTH_PRESENT) >>> 0;
  return new ByteWriter(header.byteOrder)
    .u32(header.ticksPerSecond === 1e9 ? NANOSECOND_MAGIC : MICROSECOND_MAGIC)
    .u16(2).u16(4).u32(0).u32(0).u32(header.snapLength).u32(header.linkType + fcs).finish();
}

/** The Interface Description Block that says what a pcap file header says. */
export function pcapInterfaceBytes(header: PcapHeader): Uint8Array {
  const { linkType, snapLength, fcsLength } = header;
  const block: NewBlock = {
    kind: "interfaceDescription",
    linkType,
    snapLength,
    options: [
      ...header.ticksPerSecond === 1e9
        ? [{ name: "timestampResolution", value: { base: 10, exponent: 9 } } as const]
        : [],
      // The specification counts this option in bits.
      ...fcsLength === undefined ? [] : [{ name: "fcsLength", value: fcsLength * 8 } as const],
    ],
  };
  return builtInCodec.encode(block, header.byteOrder);
}

/** As long as the longest record header, which is SuSE 6.3's. */
const record = new Uint8Array(28);
const recordView = viewOf(record);

/** Encodes a record's header, valid until the next call, or throws if the file cannot hold the packet exactly. */
export function encodePcapRecordHeader(
  header: PcapHeader,
  packet: { timestampNs: bigint; capturedLength: number; originalLength: number },
): Uint8Array {
  const { timestampNs, capturedLength, originalLength } = packet;
  const tickNs = header.ticksPerSecond === 1e9 ? 1 : 1000;
  const seconds = Number(timestampNs / SECOND_NS);
  const fraction = Number(timestampNs % SECOND_NS) / tickNs;
  if (timestampNs < 0n || seconds > 0xffffffff) {
    throw invalid(`Cannot represent the time ${timestampNs} ns in pcap: it holds the years 1970 to 2106`);
  }
  if (!Number.isInteger(fraction)) {
    throw invalid(`Cannot represent the time ${timestampNs} ns: this pcap file has microsecond precision`);
  }
  if (timestampNs === 0n && capturedLength === 0 && originalLength === 0) {
    throw invalid("Cannot write an empty packet at time 0 in pcap: it would look like a zero-filled tail");
  }
  const little = header.byteOrder === "little";
  recordView.setUint32(0, seconds, little);
  recordView.setUint32(4, fraction, little);
  recordView.setUint32(header.capturedLengthAt, capturedLength, little);
  recordView.setUint32(20 - header.capturedLengthAt, originalLength, little);
  if (recordOddities(recordView, 0, header) > 1 || capturedLengthOf(recordView, 0, header) !== capturedLength) {
    throw invalid(`Cannot write a packet of ${capturedLength} bytes out of ${originalLength}: it would read as damage`);
  }
  return record.subarray(0, header.recordHeaderLength);
}

/** Whether microseconds hold every time of this clock exactly. */
export function fitsMicroseconds(clock: Pick<Clock, "ticksPerSecond">): boolean {
  return 1_000_000n % clock.ticksPerSecond === 0n;
}

/** The captured length that the pcap record header at `at` states. */
export function capturedLengthOf(view: DataView, at: number, header: PcapHeader): number {
  const little = header.byteOrder === "little";
  const captured = view.getUint32(at + header.capturedLengthAt, little);
  return header.lengthsInEitherOrder ? Math.min(captured, view.getUint32(at + 12, little)) : captured;
}

/** The original length that the pcap record header at `at` states. */
export function originalLengthOf(view: DataView, at: number, header: PcapHeader): number {
  const little = header.byteOrder === "little";
  const original = view.getUint32(at + 20 - header.capturedLengthAt, little);
  return header.lengthsInEitherOrder ? Math.max(original, view.getUint32(at + 8, little)) : original;
}

/** How many things about a pcap record header are unusual. Real files show each of them, but not two at once. */
export function recordOddities(view: DataView, at: number, header: PcapHeader): number {
  const little = header.byteOrder === "little";
  const captured = capturedLengthOf(view, at, header);
  const original = originalLengthOf(view, at, header);
  const huge = original > Math.max(2 ** 20, header.largestPacket);
  return Number(view.getUint32(at + 4, little) >= header.ticksPerSecond) +
    Number(captured > original || original === 0) +
    Number(Math.max(captured, original) > header.largestPacket) +
    // No link has huge packets that are cut at anything but the snap length. Records read four bytes out of step
    // do, and would otherwise follow each other to the end of the file.
    Number(original > 2 ** 28 || (huge && captured < original && captured !== header.snapLength));
}
