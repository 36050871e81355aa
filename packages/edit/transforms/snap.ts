import {
  BlockType,
  Chunk,
  copyOf,
  PacketFields,
  padded,
  Run,
  RUN_BLOCKS,
  RUN_BYTES,
  viewOf,
  type WarningListener,
} from "@capseek/codec";
import { copyBytes } from "@capseek/writer";
import { type Piece, type Transform, wholeRun } from "../pipeline/piece.ts";
import type { SectionChange } from "./changed_sections.ts";

const PCAP_SNAP_LENGTH_AT = 16;
const INTERFACE_SNAP_LENGTH_AT = 12;

/** How many more bytes an Enhanced Packet has before its data than a Simple Packet. */
const ENHANCED_BYTES = 16;

const UNTIMED = "Simple Packets cannot be cut one by one, so they are written as Enhanced Packets with time 0";

/** How packets are cut. */
export interface Cut {
  /** How many bytes a packet may keep. */
  lengthOf(fields: PacketFields): number;
  /**
   * Whether each packet has a length of its own, which a Simple Packet cannot state. Padding is then cleared even in a
   * packet that keeps all its bytes, since it may hold what was cut off earlier.
   */
  readonly isUneven: boolean;
  /** Changes the bytes of the packet that was last measured, of which so many have been copied to `at`. */
  rewrite?(fields: PacketFields, target: Chunk, at: number, length: number): void;
}

/** States the snap length in pcap headers and interfaces. A Simple Packet's length follows from it. */
export function snapChange(snapLength: number): SectionChange {
  const limited = (bytes: Uint8Array, at: number, little: boolean): Uint8Array => {
    const stated = viewOf(bytes).getUint32(at, little);
    if (stated !== 0 && stated <= snapLength) return bytes;
    const copy = copyOf(bytes);
    viewOf(copy).setUint32(at, snapLength, little);
    return copy;
  };
  return {
    header: ({ header, pcap, little }) => pcap ? limited(header, PCAP_SNAP_LENGTH_AT, little) : header,
    description: (bytes, little) => limited(bytes, INTERFACE_SNAP_LENGTH_AT, little),
  };
}

/** Cuts packets to a length. Their options and original lengths stay. */
export function cutting(cut: Cut, warn?: WarningListener): Transform {
  let hasWarned = false;
  const onUntimed = (): void => {
    if (!hasWarned) warn?.({ code: "NOT_COPIED", message: UNTIMED });
    hasWarned = true;
  };
  return async function* (batches) {
    let chunk = new Chunk(new Uint8Array(0), 0, true);
    for await (const batch of batches) {
      const room = batch.reduce((sum, piece) => sum + roomFor(piece), 0);
      if (chunk.bytes.length < room) {
        chunk = new Chunk(new Uint8Array(Math.max(room, RUN_BYTES + RUN_BLOCKS * 24)), 0, true);
      }
      let used = 0;
      yield batch.map((piece) => {
        if (piece.run.packetCount === 0 || piece.indexes.length === 0) return piece;
        const run = snapped(piece, cut, { target: chunk, at: used, onUntimed });
        used = run.starts[run.count]!;
        return wholeRun(run, piece.input);
      });
    }
  };
}

function roomFor({ run: { starts, packetCount }, indexes }: Piece): number {
  let room = 0;
  for (let at = 0; packetCount > 0 && at < indexes.length; at++) {
    room += starts[indexes[at]! + 1]! - starts[indexes[at]!]! + ENHANCED_BYTES + 3;
  }
  return room;
}

/** A piece's blocks as a run of their own, written to `target` from `at` on. */
function snapped(
  { run, indexes }: Piece,
  cut: Cut,
  { target, at, onUntimed }: { target: Chunk; at: number; onUntimed(): void },
): Run {
  const { isUneven } = cut;
  const { section, chunk } = run;
  const { little, pcap } = section;
  const { view } = target;
  const fields = new PacketFields(run);
  const starts = new Int32Array(indexes.length + 1);
  const others: number[] = [];
  for (let place = 0; place < indexes.length; place++) {
    const index = indexes[place]!;
    const [from, to] = [run.starts[index]!, run.starts[index + 1]!];
    const start = starts[place] = at;
    const isPacket = run.others.length === 0 || run.isPacket(index);
    if (!isPacket) others.push(place);
    const length = isPacket ? Math.min(cut.lengthOf(fields.load(index)), fields.capturedLength) : 0;
    if (!isPacket || (length === fields.capturedLength && !isUneven)) {
      at = copyBytes(chunk, from, to, target, at);
      continue;
    }
    const becomesEnhanced = isUneven && !fields.hasTime && length < fields.capturedLength;
    if (becomesEnhanced) {
      onUntimed();
      target.bytes.fill(0, start, at += fields.dataAt - from + ENHANCED_BYTES);
      view.setUint32(start, BlockType.ENHANCED_PACKET, little);
      view.setUint32(start + 24, fields.originalLength, little);
    }
    at = copyBytes(chunk, becomesEnhanced ? fields.dataAt : from, fields.dataAt + length, target, at);
    cut.rewrite?.(fields, target, at - length, length);
    if (pcap) {
      const capturedAt = pcap.lengthsInEitherOrder ? 8 : pcap.capturedLengthAt;
      view.setUint32(start + 20 - capturedAt, fields.originalLength, little);
      view.setUint32(start + capturedAt, length, little);
      continue;
    }
    while ((at - start) & 3) target.bytes[at++] = 0;
    if (fields.hasTime || becomesEnhanced) view.setUint32(start + 20, length, little);
    if (fields.hasOptions) at = copyBytes(chunk, fields.dataAt + padded(fields.capturedLength), to - 4, target, at);
    view.setUint32(start + 4, (at += 4) - start, little);
    view.setUint32(at - 4, at - start, little);
  }
  starts[indexes.length] = at;
  const [first] = indexes;
  const where = { offset: run.offsetOf(first!), block: run.start.block + first!, packet: run.packetNumberOf(first!) };
  // A later step that takes a block's offset from the chunk must not get that of the section's header.
  const placed = new Chunk(target.bytes, where.offset - starts[0]!, true);
  return new Run(placed, { ...run.start, ...where }, { section, starts, others }, run.end.interfaceCount);
}
