import { type EditInput, type EditReport, slice as sliceWith, type SliceOptions } from "@capseek/edit";
import type { Output } from "@capseek/handlers";
import { EXTENSIONS } from "./extensions.ts";

/** Copies a selection into a capture that stands alone, or converts between pcap and pcapng. */
export function slice(input: EditInput, output: Output, options?: SliceOptions): Promise<EditReport> {
  return sliceWith(input, output, options, EXTENSIONS);
}
