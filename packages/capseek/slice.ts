import type { EditInput, EditReport, SliceOptions } from "@capseek/edit";
import { slice as sliceWith } from "@capseek/edit/slice";
import type { Output } from "@capseek/handlers/sink";
import { EXTENSIONS } from "./extensions.ts";

/**
 * Copies a selection into a capture that stands alone, or converts between pcap and pcapng.
 *
 * @example Usage
 * ```ts
 * import { slice } from "capseek";
 *
 * console.log((await slice("huge.pcapng", "logs.pcap", { port: 48514 })).packetCount);
 * ```
 */
export function slice(input: EditInput, output: Output, options?: SliceOptions): Promise<EditReport> {
  return sliceWith(input, output, options, EXTENSIONS);
}
