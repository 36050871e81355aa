import { type Format, plainSectionHeader, type SectionContext } from "@capseek/codec";
import type { Output } from "@capseek/handlers/sink";
import type { RawWriter } from "@capseek/writer";
import { sectionCommentsOf, warnOfKeysInComments } from "./copy/adapt_block.ts";
import { EDIT_OPTIONS, type EditInput, type EditOptions, editOptions, type EditReport } from "./options.ts";
import { withReaders } from "./pipeline/inputs.ts";
import { PcapProfile } from "./pipeline/pcap_profile.ts";
import { SectionCopier } from "./copy/section_copier.ts";
import { openOutput, runEdit } from "./pipeline/pipeline.ts";
import { interleaved } from "./sources/interleaved.ts";
import { reportingOutput } from "./transforms/report_output.ts";

/** How to merge. */
export interface MergeOptions extends Omit<EditOptions, "index"> {
  /** By default pcap for a name that ends in .pcap, and otherwise pcapng. */
  readonly format?: Format;
}

/**
 * Interleaves captures by time into one section. Each input keeps its own order, and of equal times the earlier input
 * comes first. Memory is one read buffer for each input.
 *
 * @example Usage
 * ```ts
 * import { merge } from "capseek";
 *
 * console.log((await merge(["huge.pcapng", "testdata/loopback.pcapng"], "both.pcapng")).packetCount);
 * ```
 */
export function merge(inputs: readonly EditInput[], output: Output, options: MergeOptions = {}): Promise<EditReport> {
  options = editOptions("merge()", { inputs, options }, { ...EDIT_OPTIONS, format: true });
  return withReaders(inputs, { ...options, index: undefined, named: true }, async (readers) => {
    const writer = await openOutput(output, readers, { ...options, checkLibpcap: true });
    let firsts: readonly SectionContext[] = [];
    return await runEdit(writer, async () => {
      const profile = writer.format === "pcap" ? await PcapProfile.of(readers) : undefined;
      return {
        source: interleaved(readers, {
          withPcapHeaders: !profile,
          onStart: (sections) => begin(writer, firsts = sections),
        }),
        transforms: [reportingOutput(writer, options)],
        profile,
        fromStream: readers.some(({ seekable }) => !seekable),
        enter({ run: { section }, input }) {
          const { warn } = writer;
          if (section.number > 1 && sectionCommentsOf(section).length > 0) {
            warn({ code: "NOT_COPIED", message: "Comments on the headers of an input's later sections are left out" });
          }
          return new SectionCopier(section, writer.section!, {
            interfaces: "equal",
            codec: readers[input]!.context.codec,
            warn,
          });
        },
        finish() {
          const described = firsts.find(({ interfaces }) => interfaces.count > 0);
          if (described) profile?.start(writer.section!, described, 0);
        },
      };
    });
  });
}

/** Starts the one section, with the comments of every input's first section. */
function begin(writer: RawWriter, sections: readonly SectionContext[]): void {
  if (sections.length > 0 && sections.every(({ little }) => !little)) writer.byteOrder = "big";
  if (writer.format === "pcap") return void writer.beginPlainSection();
  for (const section of sections) warnOfKeysInComments(section, writer.warn);
  writer.beginSection(plainSectionHeader(writer.byteOrder, sections.flatMap(sectionCommentsOf)));
}
