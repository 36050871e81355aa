import type { Compression } from "@capseek/codec";
import type { MaybePromise } from "../handlers.ts";
import { MemoryFile } from "../memory_file.ts";
import { Pacer } from "../pacer.ts";
import { Queue } from "../queue.ts";
import type { Identity, Source } from "../source.ts";
import { Spool } from "../spool.ts";
import { type Pieces, StreamSource } from "../stream_source.ts";
import { BrokenStream } from "./compressed_input.ts";
import { decompress } from "./decompress.ts";

/** This much of the start stays in memory, so that a small capture is decompressed only once. */
const HEAD_BYTES = 8 * 2 ** 20;

/**
 * The content of a compressed source. Forwards is streamed. Going back means decompressing from the start: the first
 * jump far back just does that, and any other keeps the content in a spool from then on. So no walk costs more than
 * three passes.
 */
export class DecompressingSource implements Source {
  readonly name: string;
  readonly seekable: boolean;
  readonly fileId: unknown;
  readonly path: string | undefined;
  readonly url: URL | undefined;
  readonly compressed: { readonly compression: Compression; readonly stored: Source };
  ending: Source["ending"];
  readonly #queue = new Queue();
  readonly #head = new MemoryFile();
  #headLength = 0;
  #stream: StreamSource;
  #restarts = 0;
  #spool: Spool | undefined;
  /** How much the current pass has produced. */
  #produced = 0;
  /** The content's length, once a pass has come to its end. */
  #length = Infinity;

  constructor(stored: Source, compression: Compression) {
    this.name = stored.name;
    this.seekable = stored.seekable;
    this.fileId = stored.fileId;
    this.path = stored.path;
    this.url = stored.url;
    this.compressed = { compression, stored };
    this.#stream = new StreamSource(this.name, this.#pass());
  }

  read(buffer: Uint8Array, offset: number, atLeast: number = buffer.length): Promise<number> {
    return this.#queue.run(async () => {
      if (!this.seekable) return await this.#stream.read(buffer, offset, atLeast);
      if (offset >= this.#length) return 0;
      const end = Math.min(offset + atLeast, this.#length);
      if (end <= this.#headLength) {
        this.#head.seek(offset, 0);
        return this.#head.read(buffer);
      }
      if (!this.#spool && offset < this.#stream.start) await this.#restart(offset);
      if (!this.#spool) return await this.#stream.read(buffer, offset, atLeast);
      if (this.#produced < end) await this.#stream.read(new Uint8Array(1), end - 1);
      return this.#spool.file.read(buffer, offset);
    });
  }

  identity(): MaybePromise<Identity> {
    return this.compressed.stored.identity();
  }

  async close(): Promise<void> {
    await this.#stream.close();
    this.#spool?.file.close();
    await this.compressed.stored.close();
  }

  async #restart(offset: number): Promise<void> {
    if (++this.#restarts > 1 || offset > this.#stream.start / 2) this.#spool = new Spool();
    await this.#stream.close();
    this.#produced = 0;
    this.#stream = new StreamSource(this.name, this.#pass());
  }

  #pass(): Pieces {
    const pieces = decompress(this.compressed.stored, this.compressed.compression);
    const pacer = new Pacer();
    let failure: unknown;
    const next = async (): Promise<Uint8Array | undefined> => {
      await pacer.pause();
      const piece = (await pieces.next()).value;
      if (piece) this.#keep(piece);
      else this.#length = this.#produced;
      return piece ?? undefined;
    };
    return {
      // A pass that has failed must go on failing: its generator would only say that it is done.
      next: () =>
        failure ? Promise.reject(failure) : next().catch((error) => {
          if (!(error instanceof BrokenStream)) throw failure = error;
          this.ending = { cut: error.cut, problem: error.message };
          this.#length = this.#produced;
          return undefined;
        }),
      close: () => void pieces.return().catch(() => {}),
    };
  }

  #keep(piece: Uint8Array): void {
    this.#spool?.write(piece, this.#produced);
    if (this.seekable && this.#produced === this.#headLength && this.#headLength + piece.length <= HEAD_BYTES) {
      this.#head.seek(0, 2);
      this.#headLength += this.#head.write(piece);
    }
    this.#produced += piece.length;
  }
}
