import { BlockType } from "../blocks/block_type.ts";
import { BYTE_ORDER_MAGIC } from "../blocks/types/section_header.ts";
import type { Limits } from "./limits.ts";
import { measureBlock, measureRecord, startsFile } from "./measure.ts";
import { capturedLengthOf, originalLengthOf, type PcapHeader, recordOddities } from "./pcap.ts";
import type { Chunk } from "./run.ts";

/** How blocks are framed at some place in a file. */
export interface Framing {
  readonly little: boolean;
  readonly pcap: PcapHeader | undefined;
}

const KNOWN_TYPES = new Set<number>(Object.values(BlockType));

/** How many plausible pcap records in a row make a place trustworthy. */
const RECORD_CHAIN = 4;
const YEAR_SECONDS = 366 * 86_400;

/** The first place from `from` up to `to` that has a section header's type and byte-order magic, or -1. */
export function findSectionHeader(chunk: Chunk, from: number, to: number): number {
  const { view } = chunk;
  const end = Math.min(to, view.byteLength - 11);
  for (let at = from; at < end; at++) {
    if (view.getUint32(at) !== BlockType.SECTION_HEADER) continue;
    if (view.getUint32(at + 8) === BYTE_ORDER_MAGIC || view.getUint32(at + 8, true) === BYTE_ORDER_MAGIC) return at;
  }
  return -1;
}

/** The length of the whole block or record at `at`, or 0 if there is none. */
export function wholeLengthAt(chunk: Chunk, at: number, framing: Framing, limits: Limits): number {
  const length = framing.pcap
    ? measureRecord(chunk, at, framing.pcap, limits)
    : measureBlock(chunk, at, framing.little, limits);
  return typeof length === "number" ? length : 0;
}

/** The first place from `from` up to `to` where whole blocks resume after damage, or -1. */
export function findBlock(chunk: Chunk, range: { from: number; to: number }, framing: Framing, limits: Limits): number {
  const end = Math.min(range.to, chunk.bytes.length - 11);
  for (let at = range.from; at < end; at++) {
    if (framing.pcap ? startsRecords(chunk, at, framing.pcap) : startsBlocks(chunk, at, framing, limits)) return at;
  }
  return -1;
}

/** Two equal lengths are chance enough in packet data, so a type that is not known needs a known block after it. */
function startsBlocks(chunk: Chunk, at: number, framing: Framing, limits: Limits): boolean {
  const { view } = chunk;
  for (let hops = 0; hops < 8 && at + 12 <= view.byteLength; hops++) {
    const type = view.getUint32(at, framing.little);
    const stated = view.getUint32(at + 4, framing.little);
    if (type !== BlockType.SECTION_HEADER && (type === 0 || stated < 12 || stated > view.byteLength - at)) return false;
    const length = wholeLengthAt(chunk, at, framing, limits);
    if (length === 0) return false;
    at += length;
    if (KNOWN_TYPES.has(type) || (chunk.last && at === view.byteLength)) return true;
  }
  return false;
}

/** Several ordinary records in a row, close in time; or fewer, if they reach the end of the file or a joined one. */
function startsRecords(chunk: Chunk, at: number, header: PcapHeader): boolean {
  const { view } = chunk;
  const little = header.byteOrder === "little";
  const seconds = view.getUint32(at, little);
  for (let whole = 0; whole < RECORD_CHAIN; whole++) {
    if (at + header.recordHeaderLength > view.byteLength) {
      return chunk.last && (at === view.byteLength ? whole > 0 : whole > 2);
    }
    if (whole > 0 && startsFile(chunk, at)) return true;
    const captured = capturedLengthOf(view, at, header);
    if (captured === 0 || recordOddities(view, at, header) > 0) return false;
    // Read four bytes out of step, records line up too: the fraction as seconds, and packet data as the original length.
    const cut = captured !== originalLengthOf(view, at, header) &&
      captured !== header.snapLength;
    if (cut && seconds < header.ticksPerSecond) return false;
    if (Math.abs(view.getUint32(at, little) - seconds) > YEAR_SECONDS) return false;
    at += header.recordHeaderLength + captured;
  }
  return at <= view.byteLength || chunk.last;
}
