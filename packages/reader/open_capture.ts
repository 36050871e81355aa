import { type BlockPlugin, invalid } from "@capseek/codec";
import { type Input, type Inputs, namesMany, pathOf, versionsWarning } from "@capseek/handlers";
import type { Capture } from "./capture.ts";
import { OpenCapture } from "./capture_of_reader.ts";
import { CaptureFile, openFile } from "./file/capture_file.ts";
import type { OpenOptions, ReadOptions } from "./read_options.ts";
import type { Extensions, NavigableReader, Reader } from "./reader.ts";

/** Opens one input, or many files as one, for the packages above the reader. */
export async function openReader(
  input: Inputs,
  options: OpenOptions,
  extensions?: Extensions,
): Promise<NavigableReader> {
  if (!namesMany(input)) {
    const file = await openFile(input as Input, options, extensions), path = pathOf(input);
    const warning = path !== undefined && versionsWarning(path);
    if (warning) file.context.warn(warning);
    return file;
  }
  const { CaptureSet } = await import("./set/capture_set.ts");
  return await CaptureSet.open(Array.isArray(input) ? [...input] : [input as Input], options, extensions);
}

/** Opens a capture for reading. */
export async function openCapture<Plugin extends BlockPlugin = never>(
  input: Inputs,
  options: ReadOptions<Plugin> & Pick<OpenOptions, "indexing"> = {},
  extensions?: Extensions,
): Promise<Capture<Plugin>> {
  return new OpenCapture<Plugin>(await openReader(input, options, extensions));
}

/** The one file behind a reader, for work on bytes that are not whole blocks. */
export function oneFile(reader: Reader, action: string): CaptureFile {
  if (reader instanceof CaptureFile) return reader;
  throw invalid(`Cannot ${action} of ${reader.name}: it is not one file`);
}
