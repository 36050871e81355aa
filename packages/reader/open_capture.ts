import { type BlockPlugin, invalid } from "@capseek/codec";
import { type Input, openSource } from "@capseek/handlers";
import type { Capture } from "./capture.ts";
import { OpenCapture } from "./capture_of_reader.ts";
import { type Extensions, ReadContext, type ReadOptions } from "./context.ts";
import { CaptureFile } from "./file/capture_file.ts";
import type { Reader } from "./reader.ts";

/** How an input is opened for an edit. */
export interface OpenOptions extends ReadOptions {
  /** Ends a stream, as if its writer had closed it. */
  readonly interrupt?: AbortSignal;
  /** Make messages say which input they mean. */
  readonly named?: boolean;
}

/** Opens an input for the packages above the reader. */
export function openReader(input: Input, options: OpenOptions, extensions?: Extensions): Promise<Reader> {
  return openFile(input, options, extensions);
}

/** Opens one file, stream or URL. */
export async function openFile(input: Input, options: OpenOptions, extensions?: Extensions): Promise<CaptureFile> {
  return CaptureFile.open(await openSource(input, options), () => new ReadContext(options, extensions), options.named);
}

/** Opens a capture for reading. */
export async function openCapture<Plugin extends BlockPlugin = never>(
  input: Input,
  options: ReadOptions<Plugin> = {},
  extensions?: Extensions,
): Promise<Capture<Plugin>> {
  return new OpenCapture<Plugin>(await openFile(input, options, extensions));
}

/** The one file behind a reader, for work on bytes that are not whole blocks. */
export function oneFile(reader: Reader, action: string): CaptureFile {
  if (reader instanceof CaptureFile) return reader;
  throw invalid(`Cannot ${action} of ${reader.name}: it is not one file`);
}
