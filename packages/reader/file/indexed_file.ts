import type { Compression, Format } from "@capseek/codec";
import type { CaptureIndex } from "@capseek/index";
import type { FileRuns } from "./file_runs.ts";

/** One file, and its index. */
export interface IndexedFile {
  readonly format: Format;
  readonly compression: Compression | undefined;
  readonly runs: FileRuns;
  readonly index: CaptureIndex;
}
