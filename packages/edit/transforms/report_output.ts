import type { ReadOptions } from "@capseek/reader";
import type { RawWriter } from "@capseek/writer";
import type { Transform } from "../pipeline/piece.ts";

/** Reports progress by how much has been written, for an edit that has no one input to measure it by. */
export function reportingOutput({ output }: RawWriter, { onProgress }: ReadOptions): Transform {
  return async function* (batches) {
    for await (const batch of batches) {
      yield batch;
      onProgress?.({ task: "copy", bytes: output.offset, totalBytes: undefined });
    }
  };
}
