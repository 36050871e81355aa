import * as edit from "@capseek/edit";
import type { Output } from "@capseek/handlers";
import { contentMatchers } from "./matchers.ts";

/** Copies a selection into a capture that stands alone, or converts between pcap and pcapng. */
export function slice(input: edit.EditInput, output: Output, options?: edit.SliceOptions): Promise<edit.EditReport> {
  return edit.slice(input, output, options, contentMatchers);
}
