import { type BlockPlugin, checkOptions, invalid, type Packet } from "@capseek/codec";
import type { Input, Output, WriteMode } from "@capseek/handlers";
import {
  type Capture,
  type FollowOptions,
  followPath,
  openCapture,
  READ_OPTIONS,
  type ReadOptions,
  SELECTION,
} from "@capseek/reader";
import { type CaptureWriter, openWriter, type WriteOptions } from "@capseek/writer";
import { contentMatchers } from "./matchers.ts";

/** Opens a capture for reading. */
export function open<Plugin extends BlockPlugin = never>(
  input: Input,
  options?: ReadOptions<Plugin>,
): Promise<Capture<Plugin>>;
/** Opens a capture for reading. */
export function open<Plugin extends BlockPlugin = never>(
  input: Input,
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
  place: Input | Output,
  mode: "r" | WriteMode | ReadOptions = "r",
  options?: ReadOptions | WriteOptions,
): Promise<Capture<BlockPlugin> | CaptureWriter<BlockPlugin>> {
  if (typeof mode !== "string" || mode === "r") {
    const checked = checkOptions<ReadOptions>("open() for reading", mode === "r" ? options : mode, READ_OPTIONS);
    return await openCapture(place as Input, checked, contentMatchers);
  }
  if (!["w", "c", "a"].includes(mode)) throw invalid(`Cannot open in mode "${mode}": the modes are r, w, c and a`);
  return await openWriter(place as Output, mode, options);
}

/**
 * The packets of a local file that is being written: those it has, then each new one, through rotations too.
 * It ends at `limit` or `to`, or by throwing when its signal is aborted.
 */
export function follow(path: string | URL, options?: FollowOptions): AsyncGenerator<Packet, void> {
  const known = { ...READ_OPTIONS, ...SELECTION, limit: true, pollMs: true } as const;
  return followPath(path, checkOptions("follow()", options, known), contentMatchers);
}
