import type { CompressedInput } from "../compressed_input.ts";
import { type EntryCollector, EntryKind, type EntryPoint } from "../checkpoints/entry_point.ts";
import { type Inflater, STEP, Z } from "./inflater.ts";

/** How far back a match can reach. */
const WINDOW_BYTES = 32_768;

/** The parts of zlib's `data_type`. */
const UNUSED_BITS = 63;
const IN_LAST_BLOCK = 64;
const AT_BLOCK_END = 128;

/** Where a block starts, in the compressed data and in the output buffer. */
interface Boundary {
  readonly bitOffset: number;
  readonly at: number;
}

/** Reads the deflate data of one member after another, and offers its blocks as entry points. */
export class DeflateReader {
  readonly #input: CompressedInput;
  readonly #inflater: Inflater;
  readonly #collector: EntryCollector | undefined;
  /** A window, then content. It is small enough to stay in the processor's cache while it is checked and copied. */
  readonly #output = new Uint8Array(WINDOW_BYTES + 4 * STEP.output);
  /** The member's latest content lies between these places in the output. */
  #start = 0;
  #end = 0;
  readonly #buffer = new Uint8Array(2 * STEP.input);
  /** The bytes that were last read, and their offset. */
  #read: Uint8Array = new Uint8Array(0);
  #readAt = 0;

  constructor(input: CompressedInput, inflater: Inflater, collector: EntryCollector | undefined) {
    this.#input = input;
    this.#inflater = inflater;
    this.#collector = collector;
  }

  /** The next bytes of the input, as far as they have been read already. */
  get held(): Uint8Array {
    return this.#read.subarray(this.#input.offset - this.#readAt);
  }

  /** The content up to the end of a member's data, from its start or from one of its blocks. */
  async *content(from?: EntryPoint): AsyncGenerator<Uint8Array, void> {
    const input = this.#input;
    await this.#begin(from);
    for (let limit = input.offset + STEP.input;;) {
      if (this.#end === this.#output.length) this.#slide();
      const offset = input.offset;
      // A step must not end where a read happened to. Reading from bytes that have arrived never waits.
      if (limit - offset === STEP.input && this.held.length > 0 && this.held.length < STEP.input) {
        await this.#readMore();
      }
      let given = this.#end;
      const { status, full, boundaries } = this.#step(this.held.subarray(0, limit - offset));
      // Steps fall differently after entering midway, and must not lose what a pass from the start gave.
      if (status === Z.DATA_ERROR && !from) throw input.damage(this.#inflater.flaw(), offset);
      for (const boundary of boundaries) {
        if (boundary.at > given) yield this.#output.subarray(given, given = boundary.at);
        this.#offer(boundary);
      }
      if (this.#end > given) yield this.#output.subarray(given, this.#end);
      if (status === Z.STREAM_END) return;
      if (status === Z.DATA_ERROR) throw input.damage(this.#inflater.flaw());
      if (status !== 0 && status !== Z.BUF_ERROR) throw new Error(`zlib failed with status ${status}`);
      if (full) continue;
      // Only now has zlib given all that it can, so a pipe that pauses or a cut holds nothing back.
      if (input.offset === limit) limit += STEP.input;
      if (this.held.length === 0) await this.#readMore();
    }
  }

  async #begin(from: EntryPoint | undefined): Promise<void> {
    this.#inflater.reset();
    this.#start = this.#end = WINDOW_BYTES;
    if (!from) return;
    const window = from.window.subarray(-WINDOW_BYTES);
    this.#output.set(window, this.#start -= window.length);
    if (from.bits === 0) this.#inflater.enter(window, 0, 0);
    else this.#inflater.enter(window, 8 - from.bits, await this.#input.number(1) >>> from.bits);
  }

  async #readMore(): Promise<void> {
    this.#readAt = this.#input.offset;
    this.#read = await this.#input.peekInto(this.#buffer);
    if (this.#read.length === 0) throw this.#input.cut();
  }

  #slide(): void {
    this.#output.copyWithin(0, this.#end - WINDOW_BYTES);
    this.#start = 0;
    this.#end = WINDOW_BYTES;
  }

  /** Inflates until these bytes or the step's share of the output run out. */
  #step(bytes: Uint8Array): { status: number; full: boolean; boundaries: Boundary[] } {
    const limit = this.#end + STEP.output - (this.#end - WINDOW_BYTES) % STEP.output;
    const flush = this.#collector ? Z.BLOCK : Z.NO_FLUSH;
    const boundaries: Boundary[] = [];
    for (;;) {
      const room = this.#output.subarray(this.#end, limit);
      const { status, used, made, dataType } = this.#inflater.step(bytes, room, flush);
      bytes = bytes.subarray(used);
      this.#input.offset += used;
      this.#end += made;
      if (status < 0 && status !== Z.BUF_ERROR || !(dataType & AT_BLOCK_END)) {
        return { status, full: this.#end === limit, boundaries };
      }
      if (dataType & IN_LAST_BLOCK) continue;
      boundaries.push({ bitOffset: this.#input.offset * 8 - (dataType & UNUSED_BITS), at: this.#end });
    }
  }

  #offer({ bitOffset, at }: Boundary): void {
    const storedOffset = Math.floor(bitOffset / 8);
    if (!this.#collector?.wants(storedOffset)) return;
    const window = this.#output.subarray(Math.max(this.#start, at - WINDOW_BYTES), at);
    this.#collector.add({ kind: EntryKind.DEFLATE_BLOCK, storedOffset, bits: bitOffset % 8, window });
  }
}
