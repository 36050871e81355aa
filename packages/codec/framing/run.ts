import { BlockType } from "../blocks/block_type.ts";
import { copyOf, viewOf } from "../bytes/bytes.ts";
import type { SectionContext } from "./section_context.ts";

/** The most blocks in a run. */
export const RUN_BLOCKS = 1024;

/** The most bytes in a run, unless a single block is larger. */
export const RUN_BYTES = 512 * 1024;

/** Bytes that were read from a capture, and where they lie in it. */
export class Chunk {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly offset: number;
  /** Whether nothing follows these bytes. */
  readonly last: boolean;

  constructor(bytes: Uint8Array, offset: number, last: boolean) {
    this.bytes = bytes;
    this.view = viewOf(bytes);
    this.offset = offset;
    this.last = last;
  }
}

/** A place between two blocks, with all that is needed to read on from there. */
export interface Position {
  readonly offset: number;
  /** The number of the next block. */
  readonly block: number;
  /** The number of the next packet. */
  readonly packet: number;
  /** The section that the previous block is in. */
  readonly section: SectionContext | undefined;
  /** How many interfaces that section has declared up to here. */
  readonly interfaceCount: number;
}

/** The position before a capture's first byte. */
export const START: Position = { offset: 0, block: 1, packet: 1, section: undefined, interfaceCount: 0 };

/** Consecutive whole blocks of one section, checked and in memory. The unit of reading and of the index. */
export class Run {
  readonly chunk: Chunk;
  readonly section: SectionContext;
  /** Where each block starts in the chunk, and then where the last one ends. */
  readonly starts: Int32Array;
  readonly count: number;
  /** The indexes of the blocks that are not packets, in order. Usually none. */
  readonly others: readonly number[];
  readonly start: Position;
  readonly end: Position;

  constructor(
    chunk: Chunk,
    start: Position,
    found: Pick<Run, "section" | "starts" | "others">,
    interfaceCount: number,
  ) {
    this.chunk = chunk;
    this.section = found.section;
    this.starts = found.starts;
    this.count = found.starts.length - 1;
    this.others = found.others;
    this.start = start;
    this.end = {
      offset: chunk.offset + found.starts[this.count]!,
      block: start.block + this.count,
      packet: start.packet + this.count - found.others.length,
      section: found.section,
      interfaceCount,
    };
  }

  get packetCount(): number {
    return this.count - this.others.length;
  }

  /** Whether the first block is the section's header. */
  get opensSection(): boolean {
    return this.start.offset === this.section.offset;
  }

  offsetOf(index: number): number {
    return this.chunk.offset + this.starts[index]!;
  }

  /** The bytes of the blocks from `index` up to, but not including, `end`. */
  bytesOf(index: number, end: number = index + 1): Uint8Array {
    return this.chunk.bytes.subarray(this.starts[index], this.starts[end]);
  }

  /** A pcap file header counts as a section header, its records as Enhanced Packets, and passed-over bytes as 0. */
  typeOf(index: number): number {
    if (index === 0 && this.opensSection) return BlockType.SECTION_HEADER;
    if (this.section.pcap) return BlockType.ENHANCED_PACKET;
    return this.section.supported ? this.chunk.view.getUint32(this.starts[index]!, this.section.little) : 0;
  }

  /** One block as a run of its own: a copy in memory of its own, or with `bytes` in its place. */
  isolate(index: number, bytes: Uint8Array = copyOf(this.bytesOf(index))): Run {
    const start = {
      ...this.end,
      offset: this.offsetOf(index),
      block: this.start.block + index,
      packet: this.packetNumberOf(index),
    };
    return Run.ofBlock(bytes, start, this.isPacket(index));
  }

  /** A run of one block that has been checked, in the section that `start` names. */
  static ofBlock(bytes: Uint8Array, start: Position, isPacket: boolean): Run {
    const found = { section: start.section!, starts: Int32Array.of(0, bytes.length), others: isPacket ? [] : [0] };
    return new Run(new Chunk(bytes, start.offset, true), start, found, start.interfaceCount);
  }

  /** Whether the block at `index` holds a packet. */
  isPacket(index: number): boolean {
    return this.others[this.othersBefore(index)] !== index;
  }

  /** How many of the blocks before `index` are not packets. */
  othersBefore(index: number): number {
    let low = 0;
    for (let high = this.others.length; low < high;) {
      const middle = low + high >> 1;
      if (this.others[middle]! < index) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The number of the packet at `index`, or of the next packet if that block is none. */
  packetNumberOf(index: number): number {
    return this.start.packet + index - (this.others.length === 0 ? 0 : this.othersBefore(index));
  }

  /** The indexes of those of its packets that are numbered `from` to `to`. */
  packetsNumbered(from: number, to: number): Uint16Array {
    const first = this.start.packet;
    return this.packetIndexes().subarray(Math.max(0, from - first), Math.max(0, to + 1 - first));
  }

  /** The indexes of those of its blocks that are numbered `from` to `to`. Do not change the result: it is shared. */
  blocksNumbered(from = 1, to = Infinity): Uint16Array {
    const first = this.start.block;
    return EVERY_INDEX.subarray(Math.max(0, from - first), Math.max(0, Math.min(this.count, to + 1 - first)));
  }

  /** The indexes of the packets. Do not change the result: it may be shared. */
  packetIndexes(): Uint16Array {
    if (this.others.length === 0) return EVERY_INDEX.subarray(0, this.count);
    const indexes = new Uint16Array(this.packetCount);
    for (let index = 0, other = 0; index < this.count; index++) {
      if (this.others[other] === index) other++;
      else indexes[index - other] = index;
    }
    return indexes;
  }
}

const EVERY_INDEX = new Uint16Array(RUN_BLOCKS).map((_, index) => index);
