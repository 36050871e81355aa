import { CaptureError, copyOf, invalid } from "@capseek/codec";
import { CallbackFile } from "../source/callback_file.ts";
import { openAtomicSink, openFileSink, type WriteMode } from "./file_sink.ts";
import { sizeAt } from "../source/file_source.ts";
import type { Handlers } from "../handlers.ts";
import type { OutputCheck } from "./not_an_input.ts";
import { isInput } from "../source/open_inputs.ts";
import { pathOf } from "../source/open_source.ts";
import { checkOutputName, outputCompression, refuseBucket } from "./output_name.ts";
import type { FileSinkOptions, Output, Sink } from "./sink.ts";
import { systemError } from "../system/system_error.ts";

/** How an output is opened. */
export interface SinkOptions extends FileSinkOptions {
  /** Put a path in place only on `close`. */
  readonly atomic?: boolean;
  /** Nobody waits for each write, so a compressor may hold it back. */
  readonly mayHoldBack?: boolean;
  /** Compress in zstd's seekable format. */
  readonly seekable?: boolean;
  /** Checks the output first. Not for a path in mode "w" that is not atomic. */
  readonly checkOutput?: OutputCheck;
}

/** Opens an output. */
export async function openSink(output: Output, mode: WriteMode, options: SinkOptions = {}): Promise<Sink> {
  if (options.seekable && mode === "a") throw invalid("Cannot append as seekable zstd: only a new file is compressed");
  refuseBucket(output);
  const path = pathOf(output);
  // What is appended to is judged by its content.
  if (path !== undefined && (mode !== "a" || !sizeAt(path))) checkOutputName(path);
  const compression = outputCompression(path, options.seekable);
  if (!compression) return await openPlainSink(output, mode, options);
  if (mode === "a") throw compressedTarget(path!, compression);
  const { compressingSink } = await import("../compression/compressing_sink.ts");
  const sink = await openPlainSink(output, mode, options);
  return await compressingSink(sink, compression, options.mayHoldBack || sink.setAside !== undefined);
}

async function openPlainSink(output: Output, mode: WriteMode, options: SinkOptions): Promise<Sink> {
  const path = pathOf(output);
  if (path !== undefined) {
    const sink =
      await (options.atomic ? openAtomicSink(path, mode === "w", options) : openFileSink(path, mode, options));
    try {
      options.checkOutput?.(sink);
    } catch (error) {
      await sink.abandon(error);
      throw error;
    }
    return sink;
  }
  if (output instanceof WritableStream) return streamSink(output);
  if (typeof output !== "object" || output === null || output instanceof URL || output instanceof Uint8Array) {
    throw invalid("Cannot write there: expected a local path, a WritableStream, a MemoryFile or callbacks");
  }
  return await callbackSink(output, mode, options);
}

function streamSink(stream: WritableStream<Uint8Array>): Sink {
  const name = "the output stream";
  const writer = stream.getWriter();
  const fail = (error: unknown): never => {
    throw systemError(`write ${name}`, error);
  };
  return {
    name,
    seekable: false,
    // A stream may keep the chunks that it is given.
    write: (bytes) => writer.write(copyOf(bytes)).catch(fail),
    sync() {},
    close: () => writer.close().catch(fail),
    abandon: (reason) => writer.abort(reason),
  };
}

async function callbackSink(handlers: Handlers, mode: WriteMode, { checkOutput }: SinkOptions): Promise<Sink> {
  if (typeof handlers.write !== "function") {
    throw new CaptureError("WRONG_MODE", "Cannot write: there is no write callback");
  }
  const file = await CallbackFile.open(handlers);
  const { name, seekable, fileId } = file;
  const truncate = seekable && handlers.truncate
    ? (length: number) => file.call("cut", (callbacks) => callbacks.truncate!(length))
    : undefined;
  try {
    checkOutput?.(file);
    if (seekable && (await file.identity()).size > 0) {
      if (mode === "c") throw new CaptureError("EXISTS", `Cannot create ${name}: it already has content`);
      const missing = mode === "w" ? !truncate && "truncate" : !handlers.read && "read";
      if (missing) {
        throw new CaptureError("WRONG_MODE", `Cannot open ${name} as "${mode}": it needs a ${missing} callback`);
      }
      if (mode === "w" && isInput(fileId)) {
        throw invalid(`Cannot overwrite ${name}: it is open for reading; close that capture first, or write to a path`);
      }
      if (mode === "w") await truncate!(0);
    }
  } catch (error) {
    await file.close();
    throw error;
  }
  return {
    name,
    seekable,
    fileId,
    existing: mode === "a" && seekable && handlers.read ? file : undefined,
    write: (bytes, offset) => file.write(bytes, offset),
    truncate,
    sync: () => seekable ? file.call("sync", (callbacks) => callbacks.sync?.()) : undefined,
    close: () => file.close(),
    abandon: () => file.close(),
  };
}

/** The error for appending to a compressed capture. */
export function compressedTarget(name: string, compression: string): CaptureError {
  return new CaptureError(
    "UNSUPPORTED",
    `Cannot append to ${name}: it is compressed (${compression}); decompress it first`,
  );
}
