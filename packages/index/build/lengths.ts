import { type Arena, type Run, RUN_BYTES } from "@capseek/codec";
import type { RunRow } from "../storage/schema.ts";
import { BadIndex } from "../storage/store.ts";

/** No block is shorter than 12 bytes, so smaller words are free to mark that a 32-bit length follows. */
const OTHER_BLOCK = 0;
const LARGE_PACKET = 1;

const IS_LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

/** The hot loop: a word for each packet. Returns whether they all fit one. */
function packOrdinary(starts: Int32Array, words: Uint16Array): boolean {
  let bits = 0;
  for (let index = 0, start = starts[0]!; index < words.length; index++) {
    const end = starts[index + 1]!;
    bits |= words[index] = end - start;
    start = end;
  }
  return bits <= 0xffff;
}

/** A run's block lengths as little-endian 16-bit words: one for an ordinary packet, three for any other block. */
export function packLengths(run: Run, arena: Arena): Uint8Array {
  const { starts, count, others } = run;
  const room = count * 2 + (others.length + RUN_BYTES / 0x10000) * 4;
  const offset = arena.reserve(room);
  if (others.length === 0 && IS_LITTLE_ENDIAN && offset % 2 === 0) {
    const words = new Uint16Array(arena.buffer, offset, count);
    if (packOrdinary(starts, words)) return new Uint8Array(arena.buffer, offset, count * 2);
  }
  const packed = new Uint8Array(arena.buffer, offset, room);
  let at = 0;
  for (let index = 0, other = 0, nextOther = others.length > 0 ? others[0]! : -1; index < count; index++) {
    let word = starts[index + 1]! - starts[index]!;
    if (index === nextOther || word > 0xffff) {
      packed[at] = index === nextOther ? OTHER_BLOCK : LARGE_PACKET;
      packed[at + 1] = 0;
      packed[at + 2] = word;
      packed[at + 3] = word >> 8;
      word >>= 16;
      at += 4;
      if (index === nextOther) nextOther = ++other < others.length ? others[other]! : -1;
    }
    packed[at++] = word;
    packed[at++] = word >> 8;
  }
  return new Uint8Array(arena.buffer, offset, at);
}

/** Where one block lies. */
export interface BlockExtent {
  readonly block: number;
  readonly offset: number;
  readonly length: number;
}

/** Finds a packet among its run's packed lengths. */
export function locatePacket(run: RunRow, packet: number): BlockExtent {
  const { lengths } = run;
  let before = packet - run.firstPacket;
  for (let at = 0, index = 0, skipped = 0; at < lengths.length; at += 2, index++) {
    const word = lengths[at]! | lengths[at + 1]! << 8;
    let length = word;
    if (word <= LARGE_PACKET) {
      length = lengths[at + 2]! | lengths[at + 3]! << 8 | lengths[at + 4]! << 16 | lengths[at + 5]! << 24;
      at += 4;
    }
    if (word !== OTHER_BLOCK && before-- === 0) {
      return { block: run.firstBlock + index, offset: run.offset + skipped, length };
    }
    skipped += length;
  }
  throw new BadIndex(`packet ${packet} is not in its run`);
}
