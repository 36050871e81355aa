import type { Handlers, Whence } from "./handlers.ts";

/**
 * A file in memory: a target to write a capture to, read it back from, or append to. Closing it keeps the bytes.
 *
 * @example Usage
 * ```ts
 * import assert from "node:assert/strict";
 * import { MemoryFile, open, slice } from "capseek";
 *
 * const file = new MemoryFile();
 * await slice("huge.pcapng", file, { limit: 3 });
 * await using capture = await open(file.bytes());
 * assert.equal((await capture.summary()).packetCount, 3);
 * ```
 */
export class MemoryFile implements Handlers {
  #buffer: Uint8Array;
  #length: number;
  #position = 0;

  /** Starts with a copy of `bytes`. */
  constructor(bytes: Uint8Array = new Uint8Array(0)) {
    this.#buffer = new Uint8Array(bytes);
    this.#length = bytes.length;
  }

  /** A copy of the content. */
  bytes(): Uint8Array<ArrayBuffer> {
    return this.#buffer.slice(0, this.#length);
  }

  read(buffer: Uint8Array): number {
    const part = this.#buffer.subarray(this.#position, Math.min(this.#length, this.#position + buffer.length));
    buffer.set(part);
    this.#position += part.length;
    return part.length;
  }

  write(bytes: Uint8Array): number {
    this.truncate(Math.max(this.#length, this.#position + bytes.length));
    this.#buffer.set(bytes, this.#position);
    this.#position += bytes.length;
    return bytes.length;
  }

  seek(offset: number, whence: Whence): number {
    return this.#position = Math.max(0, offset + [0, this.#position, this.#length][whence]!);
  }

  truncate(length: number): void {
    if (length > this.#buffer.length) {
      const larger = new Uint8Array(Math.max(length, this.#buffer.length * 2));
      larger.set(this.#buffer);
      this.#buffer = larger;
    }
    this.#buffer.fill(0, length, this.#length);
    this.#length = length;
  }
}
