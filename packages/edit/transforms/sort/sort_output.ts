import { Chunk, Run, RUN_BLOCKS } from "@capseek/codec";
import { type Piece, wholeRun } from "../../pipeline/piece.ts";
import { NO_PACKET, type Origins } from "./origins.ts";
import { TimeKey } from "./time_key.ts";
import type { SortedBlocks, Workspace } from "./workspace.ts";

/** Pieces that wait longer outlive young collections, and the heap grows. */
const BATCH_PIECES = 256;

/** Makes runs of sorted blocks, numbered in their new order. Later steps may change their bytes: they are copies. */
export class SortOutput {
  /** The time of the last block that was given out. */
  readonly reached: TimeKey = new TimeKey();
  readonly #space: Workspace;
  readonly #origins: Origins;
  #batch: Piece[] = [];
  /** The run that is being made: its blocks' tag, and where they start in the workspace. */
  #tag = 0;
  readonly #starts = new Int32Array(RUN_BLOCKS + 1);
  #count = 0;
  #block = 1;
  #packet = 1;

  constructor(space: Workspace, origins: Origins) {
    this.#space = space;
    this.#origins = origins;
  }

  /** The batches of all these blocks. Each is overwritten by the one after it. */
  *batches(blocks: SortedBlocks): Generator<Piece[], void> {
    for (let more = blocks.next(); more;) {
      more = this.#fill(blocks);
      yield this.#batch;
      this.#batch = [];
    }
  }

  /** Fills a batch, from the block at hand on. Returns whether any is left over. */
  #fill(block: SortedBlocks): boolean {
    const { bytes, outAt, mergeAt } = this.#space;
    let at = this.#starts[0] = outAt;
    let more = true;
    for (; more && this.#batch.length < BATCH_PIECES; more = block.next()) {
      if (block.tag !== this.#tag || this.#count === RUN_BLOCKS) this.#endRun();
      const { length } = block;
      if (at + length > mergeAt && at > outAt) break;
      this.#tag = block.tag;
      this.reached.set(block);
      if (at + length > mergeAt) {
        this.#addRun(block.bytes(), Int32Array.of(0, length));
        return block.next();
      }
      if (block.at < 0) bytes.set(block.bytes(), at);
      else bytes.copyWithin(at, block.at, block.at + length);
      this.#starts[++this.#count] = at += length;
    }
    this.#endRun();
    return more;
  }

  #endRun(): void {
    if (this.#count === 0) return;
    this.#addRun(this.#space.bytes, this.#starts.slice(0, this.#count + 1));
    this.#starts[0] = this.#starts[this.#count]!;
    this.#count = 0;
  }

  #addRun(bytes: Uint8Array, starts: Int32Array): void {
    const { section, input } = this.#origins.get(this.#tag);
    const others = this.#tag & NO_PACKET ? Array.from({ length: starts.length - 1 }, (_, index) => index) : [];
    // Any offset will do that is past the header, so that no block is taken for it.
    const offset = section.offset + section.header.length;
    const interfaceCount = section.interfaces.count;
    const start = { offset, block: this.#block, packet: this.#packet, section, interfaceCount };
    const run = new Run(new Chunk(bytes, offset, true), start, { section, starts, others }, interfaceCount);
    this.#block = run.end.block;
    this.#packet = run.end.packet;
    this.#batch.push(wholeRun(run, input));
  }
}
