import { CaptureError } from "@capseek/codec";
import { exactIdOf, fileIdOf } from "../system/file_id.ts";
import type { Handlers, MaybePromise } from "../handlers.ts";
import type { Identity } from "./identity.ts";
import { forgetInput, noteInput } from "./open_inputs.ts";
import { Queue } from "../system/queue.ts";
import type { Source } from "./source.ts";
import { StreamSource } from "./stream_source.ts";
import { errnoOf, systemError } from "../system/system_error.ts";

function nameOf(handlers: Handlers): string {
  return typeof handlers.name === "string" ? handlers.name : "the callbacks' file";
}

/** Reads and writes at offsets through a user's callbacks: one call at a time, with short counts retried. */
export class CallbackFile implements Source {
  readonly name: string;
  readonly seekable: boolean;
  readonly fileId: unknown;
  readonly #handlers: Handlers;
  readonly #queue = new Queue();
  /** NaN when unknown, as after a failed call. */
  #position: number;
  #closed = false;

  private constructor(handlers: Handlers, seekable: boolean, fileId: unknown) {
    this.fileId = fileId;
    this.name = nameOf(handlers);
    this.#handlers = handlers;
    this.seekable = seekable;
    this.#position = seekable ? NaN : 0;
  }

  /** Tries `seek` once, since a `Deno.FsFile` has it even on a pipe. */
  static async open(handlers: Handlers): Promise<CallbackFile> {
    try {
      const stats = await handlers.stat?.();
      return new CallbackFile(
        handlers,
        await canSeek(handlers),
        stats?.ino && "fd" in stats && typeof stats.fd === "number"
          ? fileIdOf(stats, `/dev/fd/${stats.fd}`, stats.fd)
          : exactIdOf(stats ?? {}) ?? handlers,
      );
    } catch (error) {
      await handlers.close?.();
      throw systemError(`open ${nameOf(handlers)}`, error);
    }
  }

  /** Itself if it can seek, and otherwise a view that reads forwards. */
  asSource(): Source {
    noteInput(this, this.fileId);
    if (this.seekable) return this;
    const buffer = new Uint8Array(256 * 1024);
    return new StreamSource(this.name, {
      next: async () => {
        const count = await this.#readOnce(buffer);
        return count === 0 ? undefined : buffer.subarray(0, count);
      },
      close: () => (forgetInput(this), this.#handlers.close?.()),
    }, this.fileId);
  }

  read(buffer: Uint8Array, offset: number): Promise<number> {
    return this.#at("read", offset, async () => {
      let total = 0;
      for (let count = -1; count !== 0 && total < buffer.length; total += count) {
        count = await this.#readOnce(buffer.subarray(total));
      }
      return total;
    });
  }

  async write(bytes: Uint8Array, offset: number): Promise<void> {
    await this.#at("write", offset, async () => {
      for (let total = 0; total < bytes.length;) {
        total += checkCount("write", await this.#handlers.write!(bytes.subarray(total)), 1, bytes.length - total);
      }
      // A file opened with O_APPEND puts even a section's length at its end.
      const end = this.seekable && bytes.length <= 8 ? await this.#handlers.seek!(0, 1) : offset + bytes.length;
      if (end === offset + bytes.length) return bytes.length;
      await this.#handlers.truncate!(end - bytes.length);
      throw new CaptureError(
        "WRONG_MODE",
        `Cannot write ${this.name} at offset ${offset}: it is open for appending only`,
      );
    });
  }

  identity(): Promise<Identity> {
    return this.call("examine", async (handlers) => {
      this.#position = NaN;
      const size = checkCount("seek", await handlers.seek!(0, 2), 0, Number.MAX_SAFE_INTEGER);
      const stats = await handlers.stat?.();
      return { size, stamp: stats?.mtime ? `stat:${stats.mtime.getTime()}/${stats.ctime?.getTime()}` : "", file: "" };
    });
  }

  /** Runs other callbacks in their turn. */
  call<Result>(verb: string, task: (handlers: Handlers) => MaybePromise<Result>, offset?: number): Promise<Result> {
    return this.#queue.run(async () => {
      if (this.#closed) throw new CaptureError("CLOSED", `Cannot ${verb} ${this.name}: it is closed`);
      try {
        return await task(this.#handlers);
      } catch (error) {
        throw systemError(`${verb} ${this.name}`, error, offset);
      }
    });
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    forgetInput(this);
    await this.call("close", (handlers) => {
      this.#closed = true;
      return handlers.close?.();
    });
  }

  #at(verb: string, offset: number, transfer: () => Promise<number>): Promise<number> {
    return this.call(verb, async (handlers) => {
      const moves = this.seekable && this.#position !== offset;
      this.#position = NaN;
      if (moves) await handlers.seek!(offset, 0);
      const count = await transfer();
      this.#position = offset + count;
      return count;
    }, offset);
  }

  async #readOnce(buffer: Uint8Array): Promise<number> {
    const count = await this.#handlers.read!(buffer);
    return count === null ? 0 : checkCount("read", count, 0, buffer.length);
  }
}

function checkCount(callback: string, count: number, min: number, max: number): number {
  if (Number.isInteger(count) && count >= min && count <= max) return count;
  throw new Error(`the ${callback} callback returned ${count}, not a number from ${min} to ${max}`);
}

async function canSeek(handlers: Handlers): Promise<boolean> {
  try {
    await handlers.seek?.(0, 0);
    return handlers.seek !== undefined;
  } catch (error) {
    if (/ESPIPE|illegal seek|invalid seek/i.test(`${errnoOf(error)} ${error}`)) return false;
    throw error;
  }
}
