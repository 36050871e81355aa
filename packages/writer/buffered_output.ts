import { CaptureError, messageOf, viewOf } from "@capseek/codec";
import { Queue } from "@capseek/handlers";
import type { Sink } from "@capseek/handlers/sink";

const BUFFER_BYTES = 256 * 1024;

/** Several buffers fill up between two drains, and zeroing new ones would cost as much as filling them. */
const SPARE_BUFFERS = 16;

/** Ranges at least this long are written straight from the read buffer. */
const PASS_BYTES = 65_536;

/** Patches wait for a flush, so that many sections share one sync; but no more than this many. */
const WAITING_PATCHES = 10_000;

/** A few bytes to put at an offset that has been written already. */
export interface Patch {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

/**
 * Collects whole blocks and writes them in order. The first failure undoes what it can and fails every later call:
 * an append goes back to its last flush, and any other file to its last whole block.
 */
export class BufferedOutput {
  readonly sink: Sink;
  /** The buffer that `reserve` last gave room in. */
  bytes: Uint8Array = new Uint8Array(BUFFER_BYTES);
  view: DataView = viewOf(this.bytes);
  readonly #appending: boolean;
  readonly #queue = new Queue();
  #used = 0;
  /** The offset of the buffer's first byte. */
  #start: number;
  readonly #spares: Uint8Array[] = [];
  #patches: Patch[] = [];
  /** The length to go back to, and the earlier bytes to restore. */
  #safeLength: number;
  #undo: Patch[] = [];
  #touched = false;
  #waitingTasks = 0;
  #pending: Promise<void> = Promise.resolve();
  #failure: { error: unknown } | undefined;

  /** With `appendAt`, the sink already holds that many bytes. */
  constructor(sink: Sink, appendAt?: number) {
    this.sink = sink;
    this.#appending = appendAt !== undefined;
    this.#start = this.#safeLength = appendAt ?? 0;
  }

  /** The offset of the next byte. */
  get offset(): number {
    return this.#start + this.#used;
  }

  /** Whether a write has failed. */
  get failed(): boolean {
    return this.#failure !== undefined;
  }

  /** Makes room for one block in `bytes`, and returns where. The caller fills all of it at once. */
  reserve(length: number): number {
    if (this.#failure) throw this.#failure.error;
    if (this.#used + length > this.bytes.length) this.#rotate(length);
    this.#used += length;
    return this.#used - length;
  }

  /** Copies whole blocks in. */
  put(blocks: Uint8Array): void {
    const at = this.reserve(blocks.length);
    this.bytes.set(blocks, at);
  }

  /** Writes whole blocks without copying them. They must not change until `drained` resolves. */
  pass(blocks: Uint8Array): void {
    this.#rotate(0);
    this.#write(blocks);
  }

  /** Writes whole blocks in whichever way is cheaper. They must not change until `drained` resolves. */
  putOrPass(blocks: Uint8Array): void {
    if (blocks.length >= PASS_BYTES) this.pass(blocks);
    else this.put(blocks);
  }

  /** Resolves when all full buffers have been written. Awaiting it is what keeps memory bounded. */
  drained(): Promise<void> {
    return this.#pending;
  }

  /** Changes bytes that were there before this writer, durably, and notes how to change them back. */
  overwrite(patch: Patch, original: Uint8Array): void {
    this.#enqueue(async () => {
      this.#undo.push({ offset: patch.offset, bytes: original });
      const refusal = await this.#patch(patch);
      if (refusal) throw (this.#undo.pop(), refusal);
      await this.sink.sync();
    });
  }

  /** Applies a patch once everything before it is durable. */
  patchLater(patch: Patch): void {
    if (this.#patches.push(patch) >= WAITING_PATCHES) this.settle();
  }

  /** Changes bytes of this writer's, given in order of offset. False if they have left for a sink that cannot seek. */
  amend(patches: readonly Patch[]): boolean {
    if (!this.sink.seekable && patches[0]!.offset < this.#start) return false;
    for (const patch of patches) {
      if (patch.offset < this.#start) this.patchLater(patch);
      else this.bytes.set(patch.bytes, patch.offset - this.#start);
    }
    return true;
  }

  /** Writes the buffer and the patches, syncing before and after those. */
  settle(): void {
    this.#rotate(0);
    const patches = this.#patches;
    this.#patches = [];
    this.#enqueue(async () => {
      await this.sink.sync();
      // Where the sink only appends, lengths stay unknown, which is valid.
      for (const patch of patches) if (await this.#patch(patch)) break;
      if (patches.length > 0) await this.sink.sync();
    });
  }

  /** Makes everything so far visible to readers, and with `durably` safe from a power cut. It is then never undone. */
  flush(durably: boolean): Promise<void> {
    if (durably) this.settle();
    else this.#rotate(0);
    const length = this.offset;
    this.#enqueue(() => {
      this.#safeLength = length;
      this.#undo = [];
    });
    return this.#pending;
  }

  /** Writes the buffer without waiting, for a process that is exiting. False if that may not have saved everything. */
  writeNow(): boolean {
    if (this.#failure || this.#waitingTasks > 0) return false;
    try {
      return this.sink.write(this.bytes.subarray(0, this.#used), this.#start) === undefined;
    } catch {
      return false;
    }
  }

  /** Gives up what has not been flushed. */
  async abort(reason: unknown): Promise<void> {
    this.#enqueue(() => Promise.reject(reason));
    await this.#pending.catch((error) => {
      if (error instanceof RollbackFailed) throw error;
    });
  }

  /** Returns the error, rather than throw it, if the sink only appends. Nothing has changed then. */
  async #patch({ bytes, offset }: Patch): Promise<CaptureError | undefined> {
    try {
      await this.sink.write(bytes, offset);
      return undefined;
    } catch (error) {
      if (error instanceof CaptureError && error.code === "WRONG_MODE") return error;
      throw error;
    }
  }

  #rotate(nextLength: number): void {
    const full = this.bytes;
    if (this.#used > 0) {
      this.#write(full.subarray(0, this.#used));
      if (full.length === BUFFER_BYTES) {
        this.#enqueue(() => {
          if (this.#spares.length < SPARE_BUFFERS) this.#spares.push(full);
        });
      }
      this.#used = 0;
    } else if (nextLength <= full.length) return;
    const spare = nextLength <= BUFFER_BYTES ? this.#spares.pop() : undefined;
    this.bytes = spare ?? new Uint8Array(Math.max(BUFFER_BYTES, nextLength));
    this.view = viewOf(this.bytes);
  }

  #write(blocks: Uint8Array): void {
    const offset = this.#start;
    this.#start += blocks.length;
    this.#enqueue(async () => {
      this.#touched = true;
      await this.sink.write(blocks, offset);
      if (!this.#appending) this.#safeLength = offset + blocks.length;
    });
  }

  #enqueue(task: () => void | Promise<void>): void {
    this.#waitingTasks++;
    this.#pending = this.#queue.run(async () => {
      if (this.#failure) throw this.#failure.error;
      try {
        await task();
      } catch (error) {
        this.#failure = { error };
        throw (this.#failure = { error: await this.#rollBack(error) }).error;
      } finally {
        this.#waitingTasks--;
      }
    });
  }

  /** Returns the error to report. */
  async #rollBack(error: unknown): Promise<unknown> {
    const { sink } = this;
    if (!sink.seekable || (!this.#touched && this.#undo.length === 0)) return error;
    try {
      if (this.#touched && !sink.truncate) throw new Error("there is no truncate callback");
      await sink.truncate?.(this.#safeLength);
      await sink.sync();
      for (const { bytes, offset } of this.#undo) await sink.write(bytes, offset);
      if (this.#undo.length > 0) await sink.sync();
      return error;
    } catch (second) {
      const message = `${messageOf(error)}; what was written after offset ${this.#safeLength} could not be undone ` +
        `(${messageOf(second)}), so it may end in a torn tail`;
      return new RollbackFailed(error instanceof CaptureError ? error.code : "IO", message, { cause: error });
    }
  }
}

/** A write failed, and so did going back. */
class RollbackFailed extends CaptureError {}
