import { type BlockPlugin, invalid } from "@capseek/codec";
import { type Input, type Inputs, namesMany, openSource } from "@capseek/handlers";
import type { Capture } from "./capture.ts";
import { OpenCapture } from "./capture_of_reader.ts";
import { CaptureFile } from "./file/capture_file.ts";
import type { ReadOptions } from "./read_options.ts";
import { type Extensions, type NavigableReader, ReadContext, type Reader } from "./reader.ts";
import type { Indexing } from "./set/examine_task.ts";
import { passThreads } from "./threads/pass_threads.ts";

/** How an input is opened for an edit. */
export interface OpenOptions extends ReadOptions {
  /** Ends a stream, as if its writer had closed it. */
  readonly interrupt?: AbortSignal;
  /** Make messages say which input they mean. */
  readonly named?: boolean;
  /** How many files are read when they are opened, for a caller that is about to index them anyway. */
  readonly indexing?: Indexing;
}

/** Opens one input, or many files as one, for the packages above the reader. */
export async function openReader(
  input: Inputs,
  options: OpenOptions,
  extensions?: Extensions,
): Promise<NavigableReader> {
  if (!namesMany(input)) return await openFile(input as Input, options, extensions);
  const { CaptureSet } = await import("./set/capture_set.ts");
  return await CaptureSet.open(Array.isArray(input) ? [...input] : [input as Input], options, extensions);
}

/** Opens one file, stream or URL. */
export async function openFile(input: Input, options: OpenOptions, extensions?: Extensions): Promise<CaptureFile> {
  const source = await openSource(input, options);
  const contextOf = (): ReadContext => {
    const context = new ReadContext(options, extensions);
    source.compressed?.useThreads(passThreads(context));
    return context;
  };
  return CaptureFile.open(source, contextOf, options.named);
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
