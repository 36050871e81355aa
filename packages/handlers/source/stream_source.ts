import { CaptureError, invalid } from "@capseek/codec";
import type { MaybePromise } from "../handlers.ts";
import { Queue } from "../system/queue.ts";
import type { Identity } from "./identity.ts";
import { notSeekable, type Source } from "./source.ts";
import { systemError } from "../system/system_error.ts";

/** Bytes that come in pieces, once. */
export interface Pieces {
  /** The next piece, or `undefined` at the end. It need only stay valid until the next call. */
  next(): MaybePromise<Uint8Array | undefined>;
  close(): MaybePromise<void>;
}

/** Reads a stream forwards. It keeps the bytes from the last read's offset on, so a half-read block can be reread. */
export class StreamSource implements Source {
  readonly name: string;
  readonly seekable = false;
  readonly fileId: unknown;
  readonly #pieces: Pieces;
  readonly #queue = new Queue();
  #window = new Uint8Array(0);
  /** The kept bytes lie from `#head` to `#tail` in the window, and start at `#start` in the stream. */
  #head = 0;
  #tail = 0;
  #start = 0;
  #ended = false;
  #closed = false;
  /** Ends the wait for a piece that may never come. */
  #interrupt: ((error: Error) => void) | undefined;

  constructor(name: string, pieces: Pieces, fileId?: unknown) {
    this.fileId = fileId;
    this.name = name;
    this.#pieces = pieces;
  }

  /** The lowest offset that can still be read. */
  get start(): number {
    return this.#start;
  }

  read(buffer: Uint8Array, offset: number, atLeast: number = buffer.length): Promise<number> {
    return this.#queue.run(async () => {
      if (offset < this.#start) throw notSeekable(this.name, `go back to offset ${offset}`);
      for (;;) {
        const passed = Math.min(offset - this.#start, this.#tail - this.#head);
        this.#head += passed;
        this.#start += passed;
        if (this.#ended || (this.#start === offset && this.#tail - this.#head >= atLeast)) break;
        await this.#pull();
      }
      const count = Math.min(buffer.length, this.#tail - this.#head);
      buffer.set(this.#window.subarray(this.#head, this.#head + count));
      return count;
    });
  }

  identity(): Identity {
    throw notSeekable(this.name, "tell the size");
  }

  close(): MaybePromise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#interrupt?.(this.#closedError());
    return this.#pieces.close();
  }

  #closedError(): CaptureError {
    return new CaptureError("CLOSED", `Cannot read ${this.name}: it is closed`);
  }

  async #pull(): Promise<void> {
    const kept = this.#tail - this.#head;
    let piece: Uint8Array | undefined;
    try {
      if (this.#closed) throw this.#closedError();
      piece = await new Promise<Uint8Array | undefined>((resolve, reject) => {
        this.#interrupt = reject;
        Promise.resolve(this.#pieces.next()).then(resolve, reject);
      });
    } catch (error) {
      throw systemError(`read ${this.name}`, error, this.#start + kept);
    }
    if (piece === undefined) {
      this.#ended = true;
      return;
    }
    if (!(piece instanceof Uint8Array)) throw invalid(`Cannot read ${this.name}: it gave ${typeof piece}, not bytes`);
    if (this.#tail + piece.length > this.#window.length) {
      const needed = kept + piece.length;
      const window = needed * 1.5 > this.#window.length ? new Uint8Array(needed * 2) : this.#window;
      window.set(this.#window.subarray(this.#head, this.#tail));
      [this.#window, this.#head, this.#tail] = [window, 0, kept];
    }
    this.#window.set(piece, this.#tail);
    this.#tail += piece.length;
  }
}

/** The pieces of a Web stream, a Node stream or any other async iterable of bytes. */
export function piecesOf(stream: ReadableStream<Uint8Array> | AsyncIterable<Uint8Array>): Pieces {
  if (stream instanceof ReadableStream) {
    const reader = stream.getReader();
    return { next: async () => (await reader.read()).value, close: () => reader.cancel().catch(() => {}) };
  }
  const iterator = stream[Symbol.asyncIterator]();
  return {
    async next() {
      const { done, value } = await iterator.next();
      return done ? undefined : value;
    },
    // Not awaited: an iterator that is waiting for data returns only once some has come.
    close: () => void iterator.return?.().catch(() => {}),
  };
}
