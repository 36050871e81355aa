import { type BlockPlugin, invalid } from "@capseek/codec";
import type { Inputs } from "@capseek/handlers";
import type { Output, WriteMode } from "@capseek/handlers/sink";
import type { Capture, ReadOptions } from "@capseek/reader";
import type { CaptureWriter, WriteOptions } from "@capseek/writer";
import { asNow } from "./as_now.ts";
import { openForReading } from "./read.ts";

/**
 * Opens a capture for reading: one file, or a folder, a glob or a list as one capture.
 *
 * @example Usage
 * ```ts
 * import { open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * console.log((await capture.packet(-1))?.number);
 * ```
 */
export function open<Plugin extends BlockPlugin = never>(
  input: Inputs,
  options?: ReadOptions<Plugin>,
): Promise<Capture<Plugin>>;
/** Opens a capture for reading. */
export function open<Plugin extends BlockPlugin = never>(
  input: Inputs,
  mode: "r",
  options?: ReadOptions<Plugin>,
): Promise<Capture<Plugin>>;
/** Opens a capture for writing: "w" overwrites, "c" fails if the file exists, and "a" appends. */
export function open<Plugin extends BlockPlugin = never>(
  output: Output,
  mode: WriteMode,
  options?: WriteOptions<Plugin>,
): Promise<CaptureWriter<Plugin>>;
export async function open(
  place: Inputs | Output,
  mode: "r" | WriteMode | ReadOptions = "r",
  options?: ReadOptions | WriteOptions,
): Promise<Capture<BlockPlugin> | CaptureWriter<BlockPlugin>> {
  if (typeof mode !== "string" || mode === "r") {
    return await openForReading(place as Inputs, mode === "r" ? options : mode);
  }
  if (!["w", "c", "a"].includes(mode)) throw invalid(`Cannot open in mode "${mode}": the modes are r, w, c and a`);
  options = asNow(options);
  return (await import("@capseek/writer")).openWriter(place as Output, mode, options);
}
