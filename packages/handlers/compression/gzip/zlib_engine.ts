import type { Transform } from "node:stream";

/** Drives a `node:zlib` stream one write at a time, so that no output is lost when a later write fails. */
export class ZlibEngine {
  readonly #stream: Transform & { bytesWritten: number };
  #output: Uint8Array[] = [];
  #error: Error | undefined;
  #wake: () => void = () => {};

  constructor(stream: Transform & { bytesWritten: number }) {
    this.#stream = stream;
    stream.on("data", (piece: Uint8Array) => this.#output.push(piece));
    stream.on("end", () => this.#wake());
    stream.on("error", (error) => {
      this.#error ??= error;
      this.#wake();
    });
  }

  /** How many input bytes have been used. */
  get consumed(): number {
    return this.#stream.bytesWritten;
  }

  /** Feeds bytes, or ends the input. Gives what came out, and the error if there was one. */
  async feed(bytes: Uint8Array | undefined): Promise<{ pieces: Uint8Array[]; error: Error | undefined }> {
    await new Promise<void>((resolve) => {
      this.#wake = resolve;
      if (bytes) this.#stream.write(bytes, () => resolve());
      else this.#stream.end();
    });
    // Output may still sit in the stream's own buffer.
    while (!this.#stream.destroyed && this.#stream.read() !== null);
    return { pieces: this.#output.splice(0), error: this.#error };
  }

  close(): void {
    this.#stream.destroy();
  }
}
