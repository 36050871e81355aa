import { BlockType } from "../blocks/block_type.ts";
import { BYTE_ORDER_MAGIC } from "../blocks/types/section_header.ts";
import { simpleCapturedLength } from "../blocks/types/simple_packet.ts";
import { padded } from "../bytes/bytes.ts";
import { detectFormat } from "./detect_format.ts";
import type { Limits } from "./limits.ts";
import { capturedLengthOf, originalLengthOf, type PcapHeader, recordOddities } from "./pcap.ts";
import type { Chunk } from "./run.ts";
import type { SectionContext } from "./section_context.ts";

/** Why no block could be taken at some place. */
export type Obstacle =
  /** The block is `length` bytes long, or at least that, and the chunk ends sooner. */
  | { readonly kind: "short"; readonly length: number }
  /** The bytes are not a valid block. If zeros from `flawAt` on would explain that, it may be a zero-filled tail. */
  | {
    readonly kind: "bad";
    readonly code: "MALFORMED" | "TOO_LARGE" | "UNSUPPORTED";
    readonly problem: string;
    readonly flawAt?: number;
  };

/** An obstacle for bytes that contradict the format. */
export function malformed(problem: string, flawAt?: number): Obstacle {
  return { kind: "bad", code: "MALFORMED", problem, flawAt };
}

function tooLarge(length: number, limits: Limits): Obstacle {
  const problem = `it states a length of ${length} bytes and the limit is ${limits.maxBlockLength}`;
  return { kind: "bad", code: "TOO_LARGE", problem };
}

/** Type, length and trailing length, plus the fixed fields of the blocks that reading depends on. */
function minimumLength(type: number): number {
  if (type === BlockType.ENHANCED_PACKET || type === BlockType.OBSOLETE_PACKET) return 12 + 20;
  if (type === BlockType.SECTION_HEADER) return 12 + 16;
  if (type === BlockType.INTERFACE_DESCRIPTION) return 12 + 8;
  return type === BlockType.SIMPLE_PACKET ? 12 + 4 : 12;
}

/** The length on disk of the pcapng block at `at`. A section header is measured in its own byte order. */
export function measureBlock(chunk: Chunk, at: number, little: boolean, limits: Limits): number | Obstacle {
  const { view } = chunk;
  const available = view.byteLength - at;
  if (available < 12) return { kind: "short", length: 12 };
  const type = view.getUint32(at, little);
  if (type === BlockType.SECTION_HEADER) {
    little = view.getUint32(at + 8, true) === BYTE_ORDER_MAGIC;
    if (view.getUint32(at + 8, little) !== BYTE_ORDER_MAGIC) {
      return malformed("the section header has no byte-order magic", 8);
    }
  }
  const stated = view.getUint32(at + 4, little);
  // The NTAR library left the padding out of both length fields.
  const length = padded(stated);
  const minimum = minimumLength(type);
  if (length < minimum) return malformed(`it states a length of ${stated} bytes and the least is ${minimum}`, 4);
  if (length > limits.maxBlockLength) return tooLarge(stated, limits);
  if (length > available) return { kind: "short", length };
  const trailing = view.getUint32(at + length - 4, little);
  return trailing === stated ? length : malformed(`lengths differ (${stated} and ${trailing})`, length - 4);
}

/** Checks that the data of a measured packet block fits in it, and that its interface is declared. */
export function checkPacket(
  chunk: Chunk,
  block: { at: number; length: number },
  scope: { section: SectionContext; interfaceCount: number },
): Obstacle | undefined {
  const { view } = chunk;
  const { at, length } = block;
  const { little, interfaces } = scope.section;
  const type = view.getUint32(at, little);
  const id = interfaceIdAt(view, at, little);
  if (id >= scope.interfaceCount) {
    return malformed(`the packet is on interface ${id} and its section declares ${scope.interfaceCount}`);
  }
  const captured = type === BlockType.SIMPLE_PACKET
    ? simpleCapturedLength(view.getUint32(at + 8, little), interfaces.get(0).snapLength)
    : view.getUint32(at + 20, little);
  const room = length - minimumLength(type);
  return captured > room ? malformed(`the packet states ${captured} bytes and its block holds ${room}`) : undefined;
}

/** The interface of the pcapng packet block at `at`. */
export function interfaceIdAt(view: DataView, at: number, little: boolean): number {
  const type = view.getUint32(at, little);
  if (type === BlockType.SIMPLE_PACKET) return 0;
  return type === BlockType.OBSOLETE_PACKET ? view.getUint16(at + 8, little) : view.getUint32(at + 8, little);
}

/** The length on disk of the pcap record at `at`. Records have no trailer, so damage shows only as absurd values. */
export function measureRecord(chunk: Chunk, at: number, header: PcapHeader, limits: Limits): number | Obstacle {
  const { view } = chunk;
  const available = view.byteLength - at;
  if (available < header.recordHeaderLength) return { kind: "short", length: header.recordHeaderLength };
  const little = header.byteOrder === "little";
  const captured = capturedLengthOf(view, at, header);
  const original = originalLengthOf(view, at, header);
  const fraction = view.getUint32(at + 4, little);
  if ((view.getUint32(at) | fraction | captured | original) === 0) {
    return malformed("the record header is all zeros", 0);
  }
  if (startsFile(chunk, at)) return malformed("another file's header starts here, as if captures were joined with cat");
  if (recordOddities(view, at, header) > 1) {
    const values = `captured length ${captured}, original length ${original}, fraction of a second ${fraction}`;
    return malformed(`the record header is not plausible (${values})`);
  }
  const length = header.recordHeaderLength + captured;
  if (length > limits.maxBlockLength) return tooLarge(captured, limits);
  return length > available ? { kind: "short", length } : length;
}

/** Whether a capture starts at `at`. A pcap magic number alone could be a time in 2055, so the version must follow. */
export function startsFile(chunk: Chunk, at: number): boolean {
  const format = detectFormat(chunk.bytes.subarray(at));
  if (format !== "pcap" || at + 8 > chunk.bytes.length) return format === "pcapng";
  const little = chunk.bytes[at] !== 0xa1;
  return chunk.view.getUint16(at + 4, little) === 2 && chunk.view.getUint16(at + 6, little) <= 4;
}
