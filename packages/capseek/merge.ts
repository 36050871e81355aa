import type { EditInput, EditReport, MergeOptions } from "@capseek/edit";
import { merge as mergeWith } from "@capseek/edit/merge";
import type { Output } from "@capseek/handlers/sink";
import { EXTENSIONS } from "./extensions.ts";

/**
 * Interleaves captures by time into one section. Each input keeps its own order, and of equal times the earlier input
 * comes first. A folder or a glob stands for the captures in it. Only a few files are open at once; where more
 * than that overlap in time, their packets pass through a temporary file.
 *
 * A selection picks the packets that it would in the inputs opened as one capture. Transforms see the merged order.
 *
 * @example Usage
 * ```ts
 * import { merge } from "capseek";
 *
 * console.log((await merge(["huge.pcapng", "testdata/loopback.pcapng"], "both.pcapng")).packetCount);
 * ```
 */
export function merge(inputs: readonly EditInput[], output: Output, options?: MergeOptions): Promise<EditReport> {
  return mergeWith(inputs, output, options, EXTENSIONS);
}
