import { Buffer } from "node:buffer";
import { CaptureError, type Compression, freeMemory } from "@capseek/codec";
import type { Checkpoints, Recording } from "../compression/checkpoints/checkpoint.ts";
import type { Ending } from "../compression/ending.ts";
import type { PassThreads } from "../compression/pass/pass_task.ts";
import type { MaybePromise } from "../handlers.ts";
import type { Identity } from "./identity.ts";

/** What a decompressing source adds. */
export interface Compressed {
  readonly compression: Compression;
  readonly stored: Source;
  /** Begins decompressing afresh, and notes the checkpoints on the way. Only for seekable sources. */
  record(): Promise<Recording>;
  /** From now on reads begin at these checkpoints, for as long as the source is what they were made for. */
  enterAt(checkpoints: Checkpoints | undefined): void;
  /** Lets long passes move to another thread. Call it before the first read. */
  useThreads(threads: PassThreads | undefined): void;
}

/** Bytes at offsets: the one shape that the rest of capseek reads from. Overlapping calls are safe. */
export interface Source {
  /** For messages. */
  readonly name: string;
  /** If not, each read must start at or after the previous one. */
  readonly seekable: boolean;
  /** Whether `read` never returns a promise. */
  readonly synchronous?: boolean;
  /** The local file, if it is one. */
  readonly path?: string;
  /** Set if the system does not know it by `path`, as with a member of an archive. Nothing can be put beside it. */
  readonly virtual?: boolean;
  /** The address, if it is remote. It may hold secrets: show `name` instead. */
  readonly url?: URL;
  /** Equal for two sources or sinks exactly if they are the same file, where that can be told. */
  readonly fileId?: unknown;
  /** For a decompressing source: how it is compressed, and the bytes as they are stored. */
  readonly compressed?: Compressed;
  /** Set once the end is reached, if the compressed data did not end cleanly there. */
  readonly ending?: Ending;
  /** Reads into `buffer`. Waits for `atLeast` bytes (by default all), so a smaller result means the end. */
  read(buffer: Uint8Array, offset: number, atLeast?: number): MaybePromise<number>;
  /** Of the bytes as they are stored. Only for seekable sources. */
  identity(): MaybePromise<Identity>;
  close(): MaybePromise<void>;
}

/** Whether a read at any offset costs only that read. Going back in compressed data means decompressing again. */
export function canJump(source: Source): boolean {
  return source.seekable && !source.compressed;
}

/** The source of the bytes as they are stored: itself, unless it decompresses. */
export function storedBytes(source: Source): Source {
  return source.compressed?.stored ?? source;
}

/** What a source is now; `undefined` for a stream, which is never the same twice. */
export function identityNow(source: Source): MaybePromise<Identity | undefined> {
  return source.seekable ? source.identity() : undefined;
}

/** The length of the content, where that is known without reading it. */
export async function contentLength(source: Source): Promise<number | undefined> {
  return canJump(source) ? (await source.identity()).size : undefined;
}

/** The error for anything but reading forwards on a source that cannot seek. */
export function notSeekable(name: string, action: string): CaptureError {
  return new CaptureError("NOT_SEEKABLE", `Cannot ${action}: ${name} is not seekable, so it reads only forwards, once`);
}

let allocations = 0;
let keeping = false;

/**
 * glibc hands large freed buffers back to the kernel, and the next ones fault in page by page, which takes longer than
 * reading into them. It keeps twice the largest block that it has seen freed, up to 32 MiB, so one such block is made
 * and dropped. Its pages are never touched.
 */
export function keepFreedMemory(): void {
  if (keeping) return;
  keeping = true;
  freeMemory(new Uint8Array(31 * 2 ** 20));
}

/** A buffer that is not cleared first, which would cost more than reading into it. Clear what stays unused. */
export function allocate(length: number): Uint8Array {
  if (++allocations === 16) keepFreedMemory();
  const { buffer, byteOffset } = Buffer.allocUnsafeSlow(length);
  return new Uint8Array(buffer, byteOffset, length);
}

/** Up to `length` bytes from `offset`; fewer only at the end. */
export async function readBytes(source: Source, offset: number, length: number): Promise<Uint8Array> {
  const buffer = new Uint8Array(length);
  return buffer.subarray(0, await source.read(buffer, offset));
}

/** The bytes from `from` up to `to` or the end, in pieces as they arrive. Each is overwritten by the next. */
export async function* readPieces(source: Source, from = 0, to = Infinity): AsyncGenerator<Uint8Array, void> {
  const buffer = new Uint8Array(Math.min(256 * 1024, to - from));
  for (let offset = from; offset < to;) {
    const count = await source.read(buffer.subarray(0, Math.min(buffer.length, to - offset)), offset, 1);
    if (count === 0) return;
    yield buffer.subarray(0, count);
    offset += count;
  }
}

/** Runs `read`. A stream may keep it waiting for ever, so an abort meanwhile closes the stream. */
export async function interruptibly<Result>(
  source: Source,
  signals: readonly (AbortSignal | undefined)[],
  read: () => Promise<Result>,
): Promise<Result> {
  for (const signal of signals) signal?.throwIfAborted();
  if (source.seekable) return await read();
  const interrupt = (): void => void Promise.resolve(source.close()).catch(() => {});
  for (const signal of signals) signal?.addEventListener("abort", interrupt);
  try {
    return await read();
  } finally {
    for (const signal of signals) signal?.removeEventListener("abort", interrupt);
    for (const signal of signals) signal?.throwIfAborted();
  }
}
