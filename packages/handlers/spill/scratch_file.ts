import { CaptureError } from "@capseek/codec";
import { Spool } from "../source/spool.ts";

/** A temporary file that is written in order and read anywhere. */
export class ScratchFile {
  /** How many bytes have been appended. */
  length = 0;
  readonly #spool: Spool;

  constructor(folder?: string) {
    this.#spool = new Spool(folder);
  }

  /** Adds bytes at the end, and returns how many. */
  append(bytes: Uint8Array): number {
    this.#spool.write(bytes, this.length);
    this.length += bytes.length;
    return bytes.length;
  }

  /** Replaces bytes that were appended. */
  overwrite(bytes: Uint8Array, offset: number): void {
    this.#spool.write(bytes, offset);
  }

  /** Fills a buffer with bytes that were appended. */
  read(buffer: Uint8Array, offset: number): void {
    if (this.#spool.file.read(buffer, offset) === buffer.length) return;
    throw new CaptureError("IO", "Cannot read a temporary file: it has been shortened");
  }

  close(): void {
    this.#spool.file.close();
  }
}
