import { Chunk, Run, viewOf } from "@capseek/codec";
import { HeldBlocks } from "../transforms/sort/held_blocks.ts";
import { SpilledBlocks } from "../transforms/sort/spilled_blocks.ts";
import { END_OF_TIME } from "../transforms/sort/time_key.ts";
import { type MemoryLimits, type SortedBlocks, Workspace } from "../transforms/sort/workspace.ts";
import type { SourceSection } from "./source_section.ts";

const LIMITS: MemoryLimits = { heldBytes: 7 * 2 ** 20, heldBlocks: 2 ** 15, outBytes: 2 ** 20 };

/** Where the fields of a record lie. The end of each block follows them, and then the blocks. */
const [OFFSET, COUNT, HEADER_BYTES] = [0, 8, 12];

type Memory = Pick<Workspace, "bytes" | "view">;
type Sections = ReadonlyMap<number, SourceSection>;
type PartRun = [part: number, SourceSection, Run];

/**
 * Takes blocks for any number of parts in any order, and gives them back part by part. It sorts as `--sort` does: the
 * blocks of one `add` are one record, with the part's number in place of a time and the section's number as its tag.
 */
export class PartSorter {
  readonly #space = new Workspace(LIMITS);
  readonly #held = new HeldBlocks(this.#space);
  readonly #spilled: SpilledBlocks;

  /** The temporary file grows as large as all the parts, so it goes in their `folder`. */
  constructor(folder: string) {
    this.#spilled = new SpilledBlocks(this.#space, folder);
  }

  /** Keeps a copy of some packets, or of one other block. */
  add(part: number, run: Run, indexes: Uint16Array): void {
    const held = this.#held, key = { high: part, low: 0 }, tag = run.section.number;
    let length = HEADER_BYTES + 4 * indexes.length;
    for (const index of indexes) length += run.starts[index + 1]! - run.starts[index]!;
    if (!held.hasRoom(length)) this.#spilled.takeAll(held);
    if (held.hasRoom(length)) return putRecord(this.#space, held.reserve(length, key, tag), run, indexes);
    const record = memoryOf(new Uint8Array(length));
    putRecord(record, 0, run, indexes);
    this.#spilled.addAlone(record.bytes, key, tag);
  }

  /** All that was added, by part and then in its order. A run is valid until the next is asked for. */
  async sorted(sections: Sections, pause: () => unknown): Promise<Iterable<PartRun>> {
    return runsOf(await this.#spilled.mergeWith(this.#held, END_OF_TIME, pause), this.#space, sections);
  }

  /** Frees the temporary file. */
  close(): void {
    this.#spilled.close();
  }
}

function* runsOf(records: SortedBlocks, space: Workspace, sections: Sections): Generator<PartRun, void> {
  const spare = space.bytes.subarray(space.outAt, space.mergeAt);
  while (records.next()) {
    const source = sections.get(records.tag)!;
    const run = records.at < 0 ? runAt(memoryOf(records.bytes(spare)), 0, source) : runAt(space, records.at, source);
    yield [records.high, source, run];
  }
}

function memoryOf(bytes: Uint8Array): Memory {
  return { bytes, view: viewOf(bytes) };
}

/** A count of -1 stands for one block that is no packet. */
function putRecord({ bytes, view }: Memory, at: number, run: Run, indexes: Uint16Array): void {
  const blocksAt = at + HEADER_BYTES + 4 * indexes.length;
  view.setFloat64(at + OFFSET, run.offsetOf(indexes[0]!));
  view.setInt32(at + COUNT, run.isPacket(indexes[0]!) ? indexes.length : -1);
  for (let place = 0, end = 0; place < indexes.length; place++) {
    const block = run.bytesOf(indexes[place]!);
    bytes.set(block, blocksAt + end);
    view.setUint32(at + HEADER_BYTES + 4 * place, end += block.length);
  }
}

function runAt({ bytes, view }: Memory, at: number, { section }: SourceSection): Run {
  const count = view.getInt32(at + COUNT);
  const starts = new Int32Array(Math.abs(count) + 1);
  for (let index = 1; index < starts.length; index++) starts[index] = view.getUint32(at + HEADER_BYTES + 4 * index - 4);
  const blocksAt = at + HEADER_BYTES + 4 * Math.abs(count);
  const chunk = new Chunk(bytes.subarray(blocksAt, blocksAt + starts.at(-1)!), view.getFloat64(at + OFFSET), true);
  const interfaceCount = section.interfaces.count;
  // The start is not given its offset, since a run that was rebuilt may claim that of its section's header.
  const start = { offset: -1, block: 1, packet: 1, section, interfaceCount };
  return new Run(chunk, start, { section, starts, others: count < 0 ? [0] : [] }, interfaceCount);
}
