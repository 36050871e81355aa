import { CaptureError } from "@capseek/codec";
import { EventLoopYielder } from "../system/event_loop.ts";
import { allocate, type Source } from "../source/source.ts";
import { Spool } from "../source/spool.ts";
import { type Pieces, StreamSource } from "../source/stream_source.ts";
import type { Checkpoint, PassReport } from "./checkpoints/checkpoint.ts";
import type { EntryPoint } from "./checkpoints/entry_point.ts";
import type { Method } from "./decompress.ts";
import { passOver } from "./pass/pass.ts";
import type { PassThreads } from "./pass/pass_task.ts";
import { threadedPass } from "./pass/threaded_pass.ts";

/** This much of the start stays in memory, so that a small capture is decompressed only once. */
const HEAD_BYTES = 8 * 2 ** 20;

/** Of a capture that cannot fit there, this much is kept, for its first blocks. Fresh memory is slow to fill. */
const SHORT_HEAD_BYTES = 2 ** 20;

/** The error for a compressed file that no longer holds what was being read. */
export function shortened(name: string, offset: number): CaptureError {
  return new CaptureError("CHANGED", `Cannot go on reading ${name} at offset ${offset}: it has been shortened`, {
    offset,
  });
}

/** Which content, and what else to do on the way. */
export interface ContentOptions {
  /** How long the stored bytes were when this version was first seen. */
  readonly storedSize?: number;
  /** The content from here on, counted from 0. */
  readonly from?: EntryPoint;
  /** Add the checkpoints to this list. */
  readonly found?: Checkpoint[];
  /** Lets a long pass over a local file move to another thread. */
  readonly threads?: PassThreads;
}

/**
 * All that is derived from one version of a compressed source. Forwards is streamed. Going back means decompressing
 * from the start: the first jump far back just does that, and any other keeps the content in a spool from then on. So
 * no walk costs more than three passes. Calls must not overlap.
 */
export class Content {
  ending: Source["ending"];
  /** Known once a pass has come to its end. */
  length = Infinity;
  /** Likewise, if it is looking for checkpoints. */
  report: PassReport | undefined;
  readonly #stored: Source;
  readonly #compression: Method;
  readonly #options: ContentOptions;
  #head: Uint8Array | undefined;
  #headLength = 0;
  #stream: StreamSource;
  #restarts = 0;
  #spool: Spool | undefined;
  /** How much the current pass has produced. */
  #produced = 0;

  constructor(stored: Source, compression: Method, options: ContentOptions = {}) {
    this.#stored = stored;
    this.#compression = compression;
    this.#options = options;
    this.#stream = new StreamSource(stored.name, this.#pass());
  }

  async read(buffer: Uint8Array, offset: number, atLeast: number): Promise<number> {
    if (!this.#stored.seekable) return await this.#stream.read(buffer, offset, atLeast);
    if (offset >= this.length) return 0;
    // Nothing has to be waited for, and full buffers make fewer and longer runs.
    atLeast = buffer.length;
    const end = Math.min(offset + atLeast, this.length);
    if (end <= this.#headLength) {
      if (end > offset) buffer.set(this.#head!.subarray(offset, end));
      return end - offset;
    }
    if (!this.#spool && offset < this.#stream.start) await this.#restart(offset);
    if (!this.#spool) return await this.#stream.read(buffer, offset, atLeast);
    if (this.#produced < end) await this.#stream.read(new Uint8Array(1), end - 1);
    return this.#spool.file.read(buffer, offset);
  }

  /** Decompresses some more, and returns whether the end has been reached. */
  async goOn(): Promise<boolean> {
    if (this.length === Infinity) await this.#stream.read(new Uint8Array(1), this.#produced + HEAD_BYTES);
    return this.length < Infinity;
  }

  async close(): Promise<void> {
    await this.#stream.close();
    this.#spool?.file.close();
  }

  async #restart(offset: number): Promise<void> {
    if (++this.#restarts > 1 || offset > this.#stream.start / 2) this.#spool = new Spool();
    await this.#stream.close();
    this.#produced = 0;
    this.#stream = new StreamSource(this.#stored.name, this.#pass());
  }

  #pass(): Pieces {
    const { from, threads } = this.#options;
    const found = this.report ? undefined : this.#options.found;
    const { synchronous, path, virtual } = this.#stored;
    const isThreaded = threads && !from && synchronous && path && !virtual && this.#compression !== "deflate64";
    const pieces = isThreaded
      ? threadedPass(this.#stored, this.#compression, { found, threads })
      : passOver(this.#stored, this.#compression, { from, found });
    const eventLoop = new EventLoopYielder();
    let failure: unknown;
    const next = async (): Promise<Uint8Array | undefined> => {
      await eventLoop.yieldIfDue();
      const { done, value } = await pieces.next();
      if (!done) {
        this.#keep(value);
        return value;
      }
      this.ending = value.ending ?? this.ending;
      await this.#checkNotShortened();
      this.report ??= value.report;
      this.length = this.#produced;
      return undefined;
    };
    return {
      // A pass that has failed must go on failing: its generator would only say that it is done.
      next: () => failure ? Promise.reject(failure) : next().catch((error) => Promise.reject(failure = error)),
      close: () => {
        const closing = pieces.return({}).then(() => {}, () => {});
        // A worker must have closed the file, whereas a stream may keep its pass waiting for ever.
        return isThreaded ? closing : undefined;
      },
    };
  }

  /** A file that is shortened during a pass would seem to end, or to be cut, wherever the pass had come to. */
  async #checkNotShortened(): Promise<void> {
    const { storedSize } = this.#options;
    if (storedSize === undefined || (await this.#stored.identity()).size >= storedSize) return;
    throw shortened(this.#stored.name, this.#produced);
  }

  #keep(piece: Uint8Array): void {
    this.#spool?.write(piece, this.#produced);
    const room = (this.#options.storedSize ?? 0) > HEAD_BYTES ? SHORT_HEAD_BYTES : HEAD_BYTES;
    if (this.#stored.seekable && this.#produced === this.#headLength && this.#headLength < room) {
      const part = piece.subarray(0, room - this.#headLength);
      (this.#head ??= allocate(room)).set(part, this.#headLength);
      this.#headLength += part.length;
    }
    this.#produced += piece.length;
  }
}
