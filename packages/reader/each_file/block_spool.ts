import { CaptureError, Run, type SectionContext, viewOf } from "@capseek/codec";
import { Spool } from "@capseek/handlers";

/** Before each block: its length, its origin's place in the list, whether it is a packet, and its offset in its file. */
const HEADER_BYTES = 4 + 4 + 4 + 8;

const WRITE_BYTES = 256 * 1024;

/** The section that a block is from, and the caller's number for the input that has it. */
interface Origin {
  readonly section: SectionContext;
  readonly input: number;
}

/** Sets blocks of several inputs aside in one temporary file, so that those inputs can be closed. */
export class BlockSpool {
  readonly #spool = new Spool();
  readonly #buffer = new Uint8Array(WRITE_BYTES);
  readonly #view = viewOf(this.#buffer);
  #used = 0;
  #written = 0;
  /** Where the blocks start that `finish` has not given out yet. */
  #start = 0;
  #origins: Origin[] = [];
  readonly #places = new Map<SectionContext, number>();

  add(run: Run, index: number, input: number): void {
    const { section } = run;
    const bytes = run.bytesOf(index);
    let place = this.#places.get(section);
    if (place === undefined) this.#places.set(section, place = this.#origins.push({ section, input }) - 1);
    if (this.#used + HEADER_BYTES + bytes.length > WRITE_BYTES) this.#flush();
    this.#view.setUint32(this.#used, bytes.length);
    this.#view.setUint32(this.#used + 4, place);
    this.#view.setUint32(this.#used + 8, Number(run.isPacket(index)));
    this.#view.setFloat64(this.#used + 12, run.offsetOf(index));
    this.#used += HEADER_BYTES;
    if (this.#used + bytes.length <= WRITE_BYTES) {
      this.#buffer.set(bytes, this.#used);
      this.#used += bytes.length;
    } else {
      this.#flush();
      this.#write(bytes);
    }
  }

  /** The blocks that were added since the last call, to be read back through a buffer of this size. */
  finish(bufferBytes: number): SpooledBlocks {
    this.#flush();
    const blocks = new SpooledBlocks(this.#spool, this.#origins, { from: this.#start, to: this.#written, bufferBytes });
    [this.#start, this.#origins] = [this.#written, []];
    this.#places.clear();
    return blocks;
  }

  close(): void {
    this.#spool.file.close();
  }

  #flush(): void {
    this.#write(this.#buffer.subarray(0, this.#used));
    this.#used = 0;
  }

  #write(bytes: Uint8Array): void {
    this.#spool.write(bytes, this.#written);
    this.#written += bytes.length;
  }
}

/** Blocks that were set aside, each as a run of its own. They keep their sections and offsets, but not their numbers. */
export class SpooledBlocks {
  /** The input that the latest block is from. */
  input = 0;
  readonly #spool: Spool;
  readonly #origins: readonly Origin[];
  readonly #buffer: Uint8Array;
  readonly #end: number;
  #offset: number;
  #held: Uint8Array = new Uint8Array(0);
  #view = viewOf(this.#held);
  #at = 0;

  constructor(spool: Spool, origins: readonly Origin[], where: { from: number; to: number; bufferBytes: number }) {
    this.#spool = spool;
    this.#origins = origins;
    this.#offset = where.from;
    this.#end = where.to;
    this.#buffer = new Uint8Array(Math.min(where.bufferBytes, where.to - where.from));
  }

  /** The next block, if it is in memory. */
  next(): Run | undefined {
    const at = this.#at;
    const end = at + this.#needed();
    if (end > this.#held.length) return undefined;
    const { section, input } = this.#origins[this.#view.getUint32(at + 4)]!;
    const offset = this.#view.getFloat64(at + 12);
    this.input = input;
    this.#at = end;
    const start = { offset, block: 1, packet: 1, section, interfaceCount: section.interfaces.count };
    return Run.ofBlock(this.#held.subarray(at + HEADER_BYTES, end), start, this.#view.getUint32(at + 8) === 1);
  }

  /** Reads over the blocks given so far, and gives the next; `undefined` at the end. */
  read(): Run | undefined {
    let run: Run | undefined;
    while (!(run = this.next()) && this.#offset + this.#at < this.#end) {
      const needed = this.#needed();
      this.#offset += this.#at;
      this.#at = 0;
      this.#held = needed > this.#buffer.length
        ? new Uint8Array(needed)
        : this.#buffer.subarray(0, this.#end - this.#offset);
      this.#view = viewOf(this.#held);
      if (this.#spool.file.read(this.#held, this.#offset) < this.#held.length) {
        throw new CaptureError("IO", "Cannot read a temporary file: it has been shortened");
      }
    }
    return run;
  }

  #needed(): number {
    return HEADER_BYTES + (this.#at + HEADER_BYTES <= this.#held.length ? this.#view.getUint32(this.#at) : 0);
  }
}
