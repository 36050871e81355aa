import zlib from "node:zlib";
import { CaptureError, viewOf } from "@capseek/codec";
import type { MaybePromise } from "../../handlers.ts";
import type { Identity } from "../../source/identity.ts";
import { allocate, type Source } from "../../source/source.ts";
import { type Checkpoint, PAGE_BYTES } from "./checkpoint.ts";

/** A request for several pages takes little longer than one for a single page. */
const REMOTE_PAGES = 8;

/** The stored bytes of one span. None is given out before its page has proved to be what was indexed. */
export class CheckedPages implements Source {
  readonly name: string;
  readonly seekable = true;
  readonly #stored: Source;
  readonly #span: Checkpoint;
  readonly #firstPage: number;
  /** The pages that were read last, by their number. A decoder may go back a little. */
  readonly #pages = new Map<number, { bytes: Uint8Array; checked: boolean }>();

  constructor(stored: Source, span: Checkpoint) {
    this.name = stored.name;
    this.#stored = stored;
    this.#span = span;
    this.#firstPage = Math.floor(span.storedOffset / PAGE_BYTES);
  }

  async read(buffer: Uint8Array, offset: number, atLeast: number = buffer.length): Promise<number> {
    let count = 0;
    while (count < Math.max(1, atLeast) && count < buffer.length && offset + count < this.#span.storedEnd) {
      const page = await this.#page(Math.floor((offset + count) / PAGE_BYTES));
      const from = (offset + count) % PAGE_BYTES;
      const part = page.subarray(from, from + buffer.length - count);
      buffer.set(part, count);
      count += part.length;
    }
    return count;
  }

  identity(): MaybePromise<Identity> {
    return this.#stored.identity();
  }

  close(): void {
    this.#pages.clear();
  }

  async #page(number: number): Promise<Uint8Array> {
    const start = number * PAGE_BYTES;
    const { storedEnd, pageSums, offset } = this.#span;
    if (!this.#pages.has(number)) {
      for (const kept of this.#pages.keys()) if (kept !== number - 1) this.#pages.delete(kept);
      const bytes = allocate(Math.min((this.#stored.url ? REMOTE_PAGES : 1) * PAGE_BYTES, storedEnd - start));
      bytes.fill(0, await this.#stored.read(bytes, start));
      for (let at = 0; at < bytes.length; at += PAGE_BYTES) {
        this.#pages.set(number + at / PAGE_BYTES, { bytes: bytes.subarray(at, at + PAGE_BYTES), checked: false });
      }
    }
    const page = this.#pages.get(number)!;
    page.checked ||= zlib.crc32(page.bytes) === viewOf(pageSums).getUint32(4 * (number - this.#firstPage), true);
    if (page.checked) return page.bytes;
    const where = `between its bytes ${start} and ${start + page.bytes.length}`;
    throw new CaptureError(
      "MALFORMED",
      `Cannot read ${this.name} after offset ${offset}: the compressed data ${where} is not what was indexed; "capseek verify" tells whether it is damaged`,
      { offset },
    );
  }
}
