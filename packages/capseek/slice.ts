import type { EditInput, EditReport, SliceOptions } from "@capseek/edit";
import { slice as sliceWith } from "@capseek/edit/slice";
import type { Output } from "@capseek/handlers/sink";
import { EXTENSIONS } from "./extensions.ts";

/** Copies a selection into a capture that stands alone, or converts between pcap and pcapng. */
export function slice(input: EditInput, output: Output, options?: SliceOptions): Promise<EditReport> {
  return sliceWith(input, output, options, EXTENSIONS);
}
