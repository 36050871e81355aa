/**
 * A pcapng file is a series of blocks: type, length, body, and the length again. A Section Header Block sets the byte
 * order and starts a new list of interfaces; packets refer to those by position. Classic pcap is one header and then
 * records, and is presented as one section with one interface.
 */
import { BlockType, isPacketType } from "../blocks/block_type.ts";
import { copyOf } from "../bytes/bytes.ts";
import type { Limits } from "./limits.ts";
import { checkPacket, malformed, measureBlock, measureRecord, type Obstacle } from "./measure.ts";
import { decodePcapHeader, PCAP_HEADER_LENGTH, pcapByteOrder, USUAL_SNAP_LENGTH } from "./pcap.ts";
import { detectRecordHeaderLength } from "./pcap_variant.ts";
import { findSectionHeader } from "./resync.ts";
import { type Chunk, type Position, Run, RUN_BLOCKS, RUN_BYTES } from "./run.ts";
import { SectionContext } from "./section_context.ts";
import { Arena } from "../bytes/arena.ts";

/** The content of a section of unknown version is cut into pieces of this size, so that any reading agrees on them. */
const PIECE_BYTES = 65_536;

/** Block starts of the run being framed. Framing is synchronous, so one array serves every file. */
const starts = new Int32Array(RUN_BLOCKS + 1);
const arena = new Arena();

/**
 * Finds and checks the blocks that follow `position` in `chunk`, up to the size of a run or the next section.
 * Returns the obstacle only if not even one block can be taken. Every way of reading goes through here.
 * The run's list of starts is put in `scratch`, if that is given, and then lasts only until its next use.
 * Only a run of one block reaches beyond the offset `stopAt`.
 */
export function frameRun(
  chunk: Chunk,
  position: Position,
  limits: Limits,
  { scratch, stopAt = Infinity }: { scratch?: Int32Array; stopAt?: number } = {},
): Run | Obstacle {
  const first = starts[0] = position.offset - chunk.offset;
  const limit = Math.min(chunk.bytes.length, first + RUN_BYTES, stopAt - chunk.offset);
  const others: number[] = [];
  let { section, interfaceCount } = position;
  let count = 0;

  if (!section || atSectionHeader(chunk, first, section)) {
    const opened = openSection(chunk, position, limits);
    if (!(opened instanceof SectionContext)) return opened;
    section = opened;
    interfaceCount = section.pcap ? 1 : 0;
    others.push(0);
    starts[++count] = first + section.header.length;
  }

  if (section.variantUnknown) {
    const length = detectRecordHeaderLength(chunk, starts[count]!, section.pcap!);
    if (typeof length === "number") section.settleVariant(length);
    else if (count === 0) return length;
  }

  while (count < RUN_BLOCKS && !section.variantUnknown) {
    if (section.pcap) count = takeUsualRecords(chunk.view, count, limit, section, limits.maxBlockLength);
    else if (section.supported) {
      count = takeUsualPackets(chunk.view, count, limit, section.little, interfaceCount, limits.maxBlockLength);
    }
    const at = starts[count]!;
    if (count === RUN_BLOCKS || (count > 0 && (at >= limit || atSectionHeader(chunk, at, section)))) break;

    const length = measure(chunk, at, { section, interfaceCount }, limits);
    if (typeof length !== "number") {
      if (count === 0) return length;
      break;
    }
    if (count > 0 && at + length > limit) break;
    if (!section.pcap) {
      const type = section.supported ? chunk.view.getUint32(at, section.little) : 0;
      if (!isPacketType(type)) others.push(count);
      if (type === BlockType.INTERFACE_DESCRIPTION && interfaceCount++ === section.interfaces.count) {
        section.interfaces.add(chunk.bytes.subarray(at, at + length));
      }
    }
    starts[++count] = at + length;
  }
  return new Run(chunk, position, { section, starts: keepStarts(count, scratch), others }, interfaceCount);
}

function keepStarts(count: number, scratch: Int32Array | undefined): Int32Array {
  const offset = scratch ? 0 : arena.reserve((count + 1) * 4);
  const kept = scratch ? scratch.subarray(0, count + 1) : new Int32Array(arena.buffer, offset, count + 1);
  kept.set(starts.subarray(0, count + 1));
  return kept;
}

/** The hot loop: takes well-formed Enhanced Packets, and stops at anything else for `measure` to judge. */
function takeUsualPackets(
  view: DataView,
  count: number,
  limit: number,
  little: boolean,
  interfaceCount: number,
  maxLength: number,
): number {
  let at = starts[count]!;
  while (count < RUN_BLOCKS && at + 32 <= limit && view.getInt32(at, little) === BlockType.ENHANCED_PACKET) {
    const length = view.getInt32(at + 4, little);
    if (
      length < 32 || length > limit - at || (length & 3) !== 0 || length > maxLength ||
      view.getInt32(at + length - 4, little) !== length ||
      view.getUint32(at + 8, little) >= interfaceCount || view.getUint32(at + 20, little) > length - 32
    ) break;
    starts[++count] = at += length;
  }
  return count;
}

/** The hot loop for pcap: takes records that have nothing unusual about them. */
function takeUsualRecords(view: DataView, count: number, limit: number, section: SectionContext, maxLength: number) {
  const { little } = section;
  const { recordHeaderLength, capturedLengthAt, ticksPerSecond } = section.pcap!;
  let at = starts[count]!;
  while (count < RUN_BLOCKS && at + recordHeaderLength <= limit) {
    const captured = view.getInt32(at + capturedLengthAt, little);
    const original = view.getInt32(at + 20 - capturedLengthAt, little);
    const length = recordHeaderLength + captured;
    if (
      captured <= 0 || captured > original || original > USUAL_SNAP_LENGTH || length > limit - at ||
      length > maxLength || view.getUint32(at + 4, little) >= ticksPerSecond
    ) break;
    starts[++count] = at += length;
  }
  return count;
}

function measure(
  chunk: Chunk,
  at: number,
  scope: { section: SectionContext; interfaceCount: number },
  limits: Limits,
): number | Obstacle {
  const { section, interfaceCount } = scope;
  if (section.pcap) return measureRecord(chunk, at, section.pcap, limits);
  if (!section.supported) return measurePiece(chunk, at);
  const length = measureBlock(chunk, at, section.little, limits);
  if (typeof length !== "number") return length;
  const type = chunk.view.getUint32(at, section.little);
  if (isPacketType(type)) return checkPacket(chunk, { at, length }, scope) ?? length;
  const declaresNew = type === BlockType.INTERFACE_DESCRIPTION && interfaceCount === section.interfaces.count;
  if (declaresNew && section.interfaces.byteLength + length > limits.maxInterfaceBytes) {
    const problem = `the section's interfaces take more than the limit of ${limits.maxInterfaceBytes} bytes`;
    return { kind: "bad", code: "TOO_LARGE", problem };
  }
  return length;
}

/** Nothing is known about another major version, not even its framing, so only the next header is looked for. */
function measurePiece(chunk: Chunk, at: number): number | Obstacle {
  const available = chunk.bytes.length - at;
  const next = findSectionHeader(chunk, at, at + PIECE_BYTES);
  if (next >= 0) return next - at;
  if (available >= PIECE_BYTES + 12 || (chunk.last && available > 0)) return Math.min(available, PIECE_BYTES);
  return { kind: "short", length: available + 1 };
}

function atSectionHeader(chunk: Chunk, at: number, section: SectionContext): boolean {
  if (chunk.offset + at === section.offset) return true;
  if (section.pcap) return false;
  if (!section.supported) return findSectionHeader(chunk, at, at + 1) === at;
  return at + 4 <= chunk.bytes.length && chunk.view.getUint32(at) === BlockType.SECTION_HEADER;
}

function openSection(chunk: Chunk, position: Position, limits: Limits): SectionContext | Obstacle {
  const { offset, section: previous } = position;
  const at = offset - chunk.offset;
  const isPcap = offset === 0 && pcapByteOrder(chunk.bytes) !== undefined;
  const length = isPcap ? measurePcapHeader(chunk.bytes) : measureBlock(chunk, at, true, limits);
  if (typeof length !== "number") return length;
  if (!isPcap && chunk.view.getUint32(at) !== BlockType.SECTION_HEADER) return malformed("it is not a section header");
  // An index hands over the section that it already knows.
  if (previous?.offset === offset) {
    return length === previous.header.length ? previous : malformed("the section header has changed");
  }
  if (previous) previous.end = offset;
  const header = copyOf(chunk.bytes.subarray(at, at + length));
  return new SectionContext({ number: (previous?.number ?? 0) + 1, offset, firstBlock: position.block, header });
}

function measurePcapHeader(bytes: Uint8Array): number | Obstacle {
  if (bytes.length < PCAP_HEADER_LENGTH) return { kind: "short", length: PCAP_HEADER_LENGTH };
  const { majorVersion, minorVersion } = decodePcapHeader(bytes);
  if (majorVersion === 2) return PCAP_HEADER_LENGTH;
  return { kind: "bad", code: "UNSUPPORTED", problem: `it is pcap version ${majorVersion}.${minorVersion}, not 2` };
}
