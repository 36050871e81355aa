import { Buffer } from "node:buffer";
import type { ServerResponse } from "node:http";
import { copyOf } from "@capseek/codec";

const WRITE_BYTES = 256 * 1024;

/** Writes a file to a response. The headers wait for its first bytes, so that an early failure is still an error. */
export class Download {
  readonly #response: ServerResponse;
  readonly #headers: Record<string, string>;
  readonly #signal: AbortSignal;

  /** `file` is the server's own, and has nothing from a capture in it. */
  constructor(response: ServerResponse, file: { name: string; type: string }, signal: AbortSignal) {
    this.#response = response;
    this.#headers = { "content-type": file.type, "content-disposition": `attachment; filename="${file.name}"` };
    this.#signal = signal;
  }

  /** Resolves when the bytes have been sent, so that memory does not grow with a slow reader. */
  write(bytes: Uint8Array): Promise<number> {
    const signal = this.#signal;
    return new Promise((resolve, reject) => {
      const abort = (): void => reject(signal.reason);
      signal.throwIfAborted();
      signal.addEventListener("abort", abort);
      this.#begun().write(copyOf(bytes), (error) => {
        signal.removeEventListener("abort", abort);
        if (error) reject(error);
        else resolve(bytes.length);
      });
    });
  }

  /** Writes small chunks in fewer, larger ones. */
  async writeAll(chunks: AsyncIterable<Uint8Array>): Promise<void> {
    let [held, length] = [[] as Uint8Array[], 0];
    for await (const chunk of chunks) {
      held.push(chunk);
      if ((length += chunk.length) < WRITE_BYTES) continue;
      await this.write(Buffer.concat(held));
      [held, length] = [[], 0];
    }
    if (length > 0) await this.write(Buffer.concat(held));
  }

  end(): void {
    this.#begun().end();
  }

  #begun(): ServerResponse {
    if (!this.#response.headersSent) this.#response.writeHead(200, this.#headers);
    return this.#response;
  }
}
