import zlib from "node:zlib";
import { copyOf, viewOf } from "@capseek/codec";
import type { MaybePromise } from "../../handlers.ts";
import { readPieces, type Source } from "../../source/source.ts";
import { EventLoopYielder } from "../../system/event_loop.ts";
import type { Ending } from "../ending.ts";
import { type Checkpoint, PAGE_BYTES, type PassReport } from "./checkpoint.ts";
import { type EntryCollector, EntryKind, type EntryPoint } from "./entry_point.ts";

/** A shorter span would save a jump no time worth having. */
const MIN_SPAN_BYTES = 768 * 1024;

/** A checkpoint follows so many times its own size in stored bytes, which keeps all of them under 1%. */
const SPACING = 105;

/** What a checkpoint takes besides its window. */
const ROW_BYTES = 100;

/** A large row can leave this much of a page of the index empty. */
const SLACK_BYTES = 8192;

/** A decoder may look this far beyond the start of the next span. */
const OVERHANG = 8;

/** A file that has gone on for this long without a checkpoint is likely one frame, so its pages are summed only if one comes. */
const HOPEFUL_BYTES = 16 * 2 ** 20;

type Start = EntryPoint & { readonly offset: number };

/** Chooses the checkpoints of one pass, and sums the stored bytes as that reads them. */
export class CheckpointRecorder implements EntryCollector {
  /** The source for the pass to read. */
  readonly stored: Source;
  readonly #stored: Source;
  readonly #found: Checkpoint[];
  /** The starts of the spans that have yet to be completed. */
  readonly #open: Start[] = [{
    offset: 0,
    kind: EntryKind.MEMBER,
    storedOffset: 0,
    bits: 0,
    window: new Uint8Array(0),
  }];
  /** The sums of whole pages, from `#firstPage` on; and of the page that is being read. */
  readonly #sums: number[] = [];
  #firstPage = 0;
  #sum = 0;
  #summed = 0;
  #reached = 0;
  #produced = 0;
  #soundLength = 0;
  #enterable = false;
  /** What the next checkpoint is expected to take. */
  #cost = ROW_BYTES;

  /** Adds checkpoints to `found` as they are completed. */
  constructor(stored: Source, found: Checkpoint[]) {
    this.#stored = stored;
    this.#found = found;
    this.stored = {
      name: stored.name,
      seekable: true,
      read: (buffer, offset, atLeast) => this.#read(buffer, offset, atLeast),
      identity: () => stored.identity(),
      close() {},
    };
  }

  /** Call with the length of each piece of content. */
  advance(length: number): void {
    this.#produced += length;
  }

  wants(storedOffset: number): boolean {
    const last = this.#open.at(-1)!;
    return this.#produced - last.offset >= MIN_SPAN_BYTES && storedOffset - last.storedOffset >= SPACING * this.#cost;
  }

  add(point: EntryPoint): void {
    const window = point.window.length === 0 ? point.window : copyOf(zlib.deflateRawSync(point.window));
    this.#cost = window.length + Math.min(window.length, SLACK_BYTES) + ROW_BYTES;
    if (this.wants(point.storedOffset)) this.#open.push({ ...point, window, offset: this.#produced });
  }

  sound(): void {
    this.#soundLength = this.#produced;
  }

  /** Call when the pass has ended. */
  async finish(ending: Ending | undefined): Promise<PassReport> {
    const length = this.#produced;
    // A seek table, or padding, is no span.
    if (this.#open.length > 1 && this.#open.at(-1)!.offset === length) this.#open.pop();
    this.#enterable ||= this.#open.length > 1;
    if (this.#enterable) {
      await this.#catchUp(this.#reached);
      if (this.#summed % PAGE_BYTES > 0) this.#sums.push(this.#sum);
      while (this.#open.length > 0) this.#complete(this.#open[1] ?? { offset: length, storedOffset: this.#summed });
    }
    return { length, ending, soundLength: this.#soundLength, enterable: this.#enterable };
  }

  #read(buffer: Uint8Array, offset: number, atLeast?: number): MaybePromise<number> {
    const sums = this.#enterable || this.#open.length > 1 || offset < HOPEFUL_BYTES;
    if (sums && offset > this.#summed) {
      return this.#catchUp(offset).then((whole) => whole ? this.#read(buffer, offset, atLeast) : 0);
    }
    const note = (count: number): number => {
      if (count > 0) this.#reached = Math.max(this.#reached, offset + count);
      if (sums) this.#add(buffer.subarray(this.#summed - offset, count));
      return count;
    };
    const count = this.#stored.read(buffer, offset, atLeast);
    return typeof count === "number" ? note(count) : count.then(note);
  }

  /** Sums what the pass has skipped. False if the source ends sooner. */
  async #catchUp(offset: number): Promise<boolean> {
    const eventLoop = new EventLoopYielder();
    for await (const piece of offset > this.#summed ? readPieces(this.#stored, this.#summed, offset) : []) {
      this.#add(piece);
      await eventLoop.yieldIfDue();
    }
    return this.#summed >= offset;
  }

  #add(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length;) {
      const part = bytes.subarray(at, at + PAGE_BYTES - this.#summed % PAGE_BYTES);
      this.#sum = zlib.crc32(part, this.#sum);
      at += part.length;
      if ((this.#summed += part.length) % PAGE_BYTES > 0) continue;
      this.#sums.push(this.#sum);
      this.#sum = 0;
      // The last start stays open, and so does the one before it until content has followed the last.
      for (let next; (next = this.#open[1]) && next.offset < this.#produced;) {
        if (next.storedOffset + OVERHANG > this.#summed) break;
        this.#enterable = true;
        this.#complete(next);
      }
    }
  }

  /** Ends the first open span where `next` begins. */
  #complete(next: Pick<Start, "offset" | "storedOffset">): void {
    const start = this.#open.shift()!;
    const firstPage = Math.floor(start.storedOffset / PAGE_BYTES);
    const storedEnd = Math.min(this.#summed, Math.ceil((next.storedOffset + OVERHANG) / PAGE_BYTES) * PAGE_BYTES);
    this.#sums.splice(0, firstPage - this.#firstPage);
    this.#firstPage = firstPage;
    const pageSums = new Uint8Array(4 * (Math.ceil(storedEnd / PAGE_BYTES) - firstPage));
    for (let at = 0; at < pageSums.length; at += 4) viewOf(pageSums).setUint32(at, this.#sums[at / 4]!, true);
    this.#found.push({ ...start, length: next.offset - start.offset, pageSums, storedEnd });
  }
}
