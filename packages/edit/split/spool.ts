import { Chunk, Run, viewOf } from "@capseek/codec";
import type { StagedParts } from "@capseek/handlers/staged_parts";
import type { SourceSection } from "./source_section.ts";

/** How much is gathered before it is put in order and written, and how much all segments hold when read back. */
const MEMORY_BYTES = 8 * 2 ** 20;

const WRITE_BYTES = 262_144;
const SMALLEST_WINDOW = 4096;

/** Where the fields of a record lie. The end of each block follows them, and then the blocks. */
const [LENGTH, PART, SECTION, COUNT, OFFSET, HEADER_BYTES] = [0, 4, 8, 12, 16, 24];

/** A range of the spool whose records are in the order of their parts, and a window onto it. */
interface Segment {
  offset: number;
  readonly end: number;
  window: Uint8Array;
  view: DataView;
  /** The offsets of what the window holds. */
  from: number;
  to: number;
  /** That of the record at `offset`; Infinity after the last. */
  part: number;
}

/** Takes blocks for any number of parts in any order, and gives them back part by part. It needs one file. */
export class Spool {
  readonly #files: StagedParts;
  readonly #file: number;
  readonly #segments: Segment[] = [];
  #bytes = new Uint8Array(MEMORY_BYTES);
  #view = viewOf(this.#bytes);
  #used = 0;
  #count = 0;
  #written = 0;

  /** `file` is a number that no part has. */
  constructor(files: StagedParts, file: number) {
    this.#files = files;
    this.#file = file;
  }

  /** Keeps a copy of some packets, or of one other block. */
  add(part: number, run: Run, indexes: Uint16Array): void {
    const { starts } = run;
    const blocksAt = HEADER_BYTES + 4 * indexes.length;
    let length = blocksAt;
    for (const index of indexes) length += starts[index + 1]! - starts[index]!;
    if (this.#used + length > MEMORY_BYTES) this.#spill();
    if (length > this.#bytes.length) this.#view = viewOf(this.#bytes = new Uint8Array(length));
    const [view, at] = [this.#view, this.#used];
    view.setUint32(at + LENGTH, length);
    view.setUint32(at + PART, part);
    view.setUint32(at + SECTION, run.section.number);
    view.setInt32(at + COUNT, run.isPacket(indexes[0]!) ? indexes.length : -1);
    view.setFloat64(at + OFFSET, run.offsetOf(indexes[0]!));
    for (let place = 0, end = 0; place < indexes.length; place++) {
      const block = run.bytesOf(indexes[place]!);
      this.#bytes.set(block, at + blocksAt + end);
      view.setUint32(at + HEADER_BYTES + 4 * place, end += block.length);
    }
    this.#used += length;
    this.#count++;
  }

  /** All that was added, by part and then in its order. A run is valid until the next is asked for. */
  *replay(sections: ReadonlyMap<number, SourceSection>): Generator<[part: number, SourceSection, Run], void> {
    this.#spill();
    const segments = this.#segments;
    const share = Math.max(SMALLEST_WINDOW, Math.floor(this.#bytes.length / segments.length));
    segments.forEach((segment, at) => {
      const window = this.#bytes.subarray(at * share, (at + 1) * share);
      segment.view = viewOf(segment.window = window.length === share ? window : new Uint8Array(share));
    });
    for (let part = 0, next = Infinity; part < Infinity; part = next, next = Infinity) {
      for (const segment of segments) {
        while (segment.part === part) {
          const header = this.#load(segment, HEADER_BYTES);
          const length = segment.view.getUint32(header + LENGTH);
          const at = this.#load(segment, length);
          const source = sections.get(segment.view.getUint32(at + SECTION))!;
          yield [part, source, runAt(segment, at, source)];
          segment.offset += length;
          const following = segment.offset < segment.end ? this.#load(segment, HEADER_BYTES) : -1;
          segment.part = following < 0 ? Infinity : segment.view.getUint32(following + PART);
        }
        next = Math.min(next, segment.part);
      }
    }
    this.#files.remove(this.#file);
  }

  /** Makes sure that the window holds a segment's next bytes, and returns where. */
  #load(segment: Segment, length: number): number {
    if (segment.offset + length > segment.to) {
      if (length > segment.window.length) segment.view = viewOf(segment.window = new Uint8Array(length));
      segment.from = segment.offset;
      const wanted = segment.window.subarray(0, segment.end - segment.from);
      segment.to = segment.from + this.#files.read(this.#file, wanted, segment.from);
    }
    return segment.offset - segment.from;
  }

  #spill(): void {
    if (this.#count === 0) return;
    const [bytes, view, scale] = [this.#bytes, this.#view, MEMORY_BYTES];
    // A record's part and place make one number, so that sorting needs no callback and keeps each part's order.
    const order = new Float64Array(this.#count);
    for (let record = 0, at = 0; at < this.#used; at += view.getUint32(at + LENGTH)) {
      order[record++] = view.getUint32(at + PART) * scale + at;
    }
    const gathered = new Uint8Array(WRITE_BYTES);
    let used = 0;
    for (const key of order.sort()) {
      const record = bytes.subarray(key % scale, key % scale + view.getUint32(key % scale + LENGTH));
      if (used + record.length > WRITE_BYTES) {
        this.#files.append(this.#file, gathered.subarray(0, used));
        used = 0;
      }
      if (record.length > WRITE_BYTES) this.#files.append(this.#file, record);
      else {
        gathered.set(record, used);
        used += record.length;
      }
    }
    this.#files.append(this.#file, gathered.subarray(0, used));
    const [offset, end, part] = [this.#written, this.#written += this.#used, Math.floor(order[0]! / scale)];
    this.#segments.push({ offset, end, window: bytes, view, from: 0, to: 0, part });
    this.#used = this.#count = 0;
  }
}

function runAt({ window, view }: Segment, at: number, { section }: SourceSection): Run {
  const count = view.getInt32(at + COUNT);
  const offset = view.getFloat64(at + OFFSET);
  const starts = new Int32Array(Math.abs(count) + 1);
  for (let index = 1; index < starts.length; index++) starts[index] = view.getUint32(at + HEADER_BYTES + 4 * index - 4);
  const blocks = window.subarray(at + HEADER_BYTES + 4 * Math.abs(count), at + view.getUint32(at + LENGTH));
  const interfaceCount = section.interfaces.count;
  // The start is not given its offset, since a run that was rebuilt may claim that of its section's header.
  const start = { offset: -1, block: 1, packet: 1, section, interfaceCount };
  const found = { section, starts, others: count < 0 ? [0] : [] };
  return new Run(new Chunk(blocks, offset, true), start, found, interfaceCount);
}
