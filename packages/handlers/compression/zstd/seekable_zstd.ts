import { concat, viewOf } from "@capseek/codec";
import type { Compressor } from "../compressor.ts";

/** The content of every frame but the last. A jump decodes about this much; smaller frames would compress worse. */
const FRAME_BYTES = 2 ** 20;

const SKIPPABLE_MAGIC = 0x184d2a5e;
const SEEKABLE_MAGIC = 0x8f92eab1;
const ENTRIES_HAVE_CHECKSUMS = 0x80;

const HEADER_BYTES = 8;
const FOOTER_BYTES = 9;

/**
 * Writes zstd's seekable format: independent frames, then a table of them in a skippable frame. Each write can be
 * decoded at once without ending its frame, so frames keep their size however often the writer flushes.
 */
export class SeekableZstd implements Compressor {
  readonly #newFrame: () => Promise<Compressor>;
  /** For each finished frame, its stored length, its content's length and its checksum. */
  readonly #entries: number[] = [];
  #frame: Compressor | undefined;
  #storedLength = 0;
  #contentLength = 0;

  /** `newFrame` gives a compressor for one frame with a checksum. */
  constructor(newFrame: () => Promise<Compressor>) {
    this.#newFrame = newFrame;
  }

  async compress(bytes: Uint8Array | undefined): Promise<Uint8Array> {
    if (!bytes) {
      // Even with no content there is a frame, by which readers know the file for zstd.
      const last = this.#frame || this.#entries.length === 0 ? [await this.#endFrame()] : [];
      return concat([...last, seekTable(this.#entries)]);
    }
    const output: Uint8Array[] = [];
    for (let at = 0; at < bytes.length;) {
      const piece = bytes.subarray(at, at + FRAME_BYTES - this.#contentLength);
      at += piece.length;
      this.#contentLength += piece.length;
      output.push(await this.#feed(piece));
      if (this.#contentLength === FRAME_BYTES) output.push(await this.#endFrame());
    }
    return concat(output);
  }

  close(): void {
    this.#frame?.close();
  }

  async #feed(bytes: Uint8Array | undefined): Promise<Uint8Array> {
    this.#frame ??= await this.#newFrame();
    const compressed = await this.#frame.compress(bytes);
    this.#storedLength += compressed.length;
    return compressed;
  }

  async #endFrame(): Promise<Uint8Array> {
    const end = await this.#feed(undefined);
    // The table asks for the same checksum that the frame ends with.
    this.#entries.push(this.#storedLength, this.#contentLength, viewOf(end).getUint32(end.length - 4, true));
    this.close();
    [this.#frame, this.#storedLength, this.#contentLength] = [undefined, 0, 0];
    return end;
  }
}

function seekTable(entries: readonly number[]): Uint8Array {
  const footerAt = HEADER_BYTES + 4 * entries.length;
  const table = new Uint8Array(footerAt + FOOTER_BYTES);
  const view = viewOf(table);
  view.setUint32(0, SKIPPABLE_MAGIC, true);
  view.setUint32(4, table.length - HEADER_BYTES, true);
  entries.forEach((field, at) => view.setUint32(HEADER_BYTES + 4 * at, field, true));
  view.setUint32(footerAt, entries.length / 3, true);
  view.setUint8(footerAt + 4, ENTRIES_HAVE_CHECKSUMS);
  view.setUint32(footerAt + 5, SEEKABLE_MAGIC, true);
  return table;
}
