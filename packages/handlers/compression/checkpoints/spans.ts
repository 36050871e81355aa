import zlib from "node:zlib";
import { CaptureError, type Compression } from "@capseek/codec";
import { allocate, type Source } from "../../source/source.ts";
import { CheckedPages } from "./checked_pages.ts";
import type { Checkpoint, Checkpoints } from "./checkpoint.ts";
import { BrokenStream } from "../compressed_input.ts";
import { Content } from "../content.ts";
import { decompress } from "../decompress.ts";

/** A span up to this long is kept in memory. Only a zstd frame or the like can be longer, and is read as a file of one is. */
const KEPT_BYTES = 32 * 2 ** 20;

/** One span, decompressed as far as it has been asked for. */
interface OpenSpan {
  readonly span: Checkpoint;
  /** Its memory, which the next span may take over. */
  readonly buffer?: Uint8Array;
  /** Fills `target` from an offset within the span. */
  read(target: Uint8Array, offset: number): Promise<unknown>;
  close(): Promise<unknown>;
}

/** Reads a compressed source's content by entering it at its checkpoints. Calls must not overlap. */
export class Spans {
  readonly checkpoints: Checkpoints;
  readonly #stored: Source;
  readonly #compression: Compression;
  /** The two that were used last, the later one first: a run may lie across their border. */
  readonly #open: OpenSpan[] = [];

  constructor(stored: Source, compression: Compression, checkpoints: Checkpoints) {
    this.#stored = stored;
    this.#compression = compression;
    this.checkpoints = checkpoints;
  }

  /** As `Source.read`; `undefined` if a checkpoint is missing. */
  async read(buffer: Uint8Array, offset: number, atLeast: number): Promise<number | undefined> {
    const wanted = Math.min(buffer.length, this.checkpoints.pass.length - offset);
    let count = 0;
    // Going backwards, the span that has the end is open already, and would be the one to make room.
    this.#touch(offset + wanted - 1);
    while (count < Math.min(Math.max(1, atLeast), wanted)) {
      const open = this.#touch(offset + count) ?? await this.#enter(offset + count);
      if (!open) return undefined;
      const from = offset + count - open.span.offset;
      const part = buffer.subarray(count, Math.min(wanted, count + open.span.length - from));
      try {
        await open.read(part, from);
      } catch (error) {
        await this.#open.shift()?.close();
        throw error;
      }
      count += part.length;
    }
    return count;
  }

  async close(): Promise<void> {
    for (const open of this.#open.splice(0)) await open.close();
  }

  /** The open span that has an offset, which becomes the one used last. */
  #touch(offset: number): OpenSpan | undefined {
    const at = this.#open.findIndex(({ span }) => offset >= span.offset && offset < span.offset + span.length);
    if (at > 0) this.#open.reverse();
    return at < 0 ? undefined : this.#open[0];
  }

  async #enter(offset: number): Promise<OpenSpan | undefined> {
    const span = await this.checkpoints.at(offset);
    if (!span || offset >= span.offset + span.length) return undefined;
    const [dropped] = this.#open.splice(1);
    await dropped?.close();
    const pages = new CheckedPages(this.#stored, span);
    const from = { ...span, window: span.window.length === 0 ? span.window : zlib.inflateRawSync(span.window) };
    if (span.length <= KEPT_BYTES) {
      const spare = dropped?.buffer && dropped.buffer.length >= span.length ? dropped.buffer : undefined;
      const buffer = spare ?? allocate(Math.min(KEPT_BYTES, span.length + (span.length >> 2)));
      this.#open.unshift(inMemory(span, decompress(pages, this.#compression, { from }), { buffer, name: pages.name }));
    } else {
      const content = new Content(pages, this.#compression, { from });
      const read = async (target: Uint8Array, at: number): Promise<void> => {
        if (await content.read(target, at, target.length) < target.length) throw endsEarly(pages.name, span);
      };
      this.#open.unshift({ span, read, close: () => content.close() });
    }
    return this.#open[0];
  }
}

function inMemory(
  span: Checkpoint,
  pieces: AsyncGenerator<Uint8Array, void>,
  { buffer, name }: { buffer: Uint8Array; name: string },
): OpenSpan {
  let filled = 0;
  return {
    span,
    buffer,
    async read(target, offset) {
      while (filled < offset + target.length) {
        const { value } = await pieces.next().catch((error) => {
          throw error instanceof BrokenStream ? endsEarly(name, span) : error;
        });
        if (!value) throw endsEarly(name, span);
        const part = value.subarray(0, span.length - filled);
        buffer.set(part, filled);
        filled += part.length;
      }
      target.set(buffer.subarray(offset, offset + target.length));
    },
    close: () => pieces.return(),
  };
}

function endsEarly(name: string, { offset }: Checkpoint): CaptureError {
  const message =
    `Cannot read ${name} after offset ${offset}: its checkpoint there does not fit; run "capseek index --rebuild"`;
  return new CaptureError("MALFORMED", message, { offset });
}
