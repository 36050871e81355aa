import { type Format, plainSectionHeader, type SectionContext } from "@capseek/codec";
import type { Output } from "@capseek/handlers/sink";
import type { RawWriter } from "@capseek/writer";
import { sectionCommentsOf, warnOfKeysInComments } from "./copy/adapt_block.ts";
import { EDIT_OPTIONS, type EditInput, type EditOptions, editOptions, type EditReport } from "./options.ts";
import { eachReader, listInputs, withInputFiles } from "./pipeline/input_files.ts";
import { PcapProfile } from "./pipeline/pcap_profile.ts";
import { SectionCopier } from "./copy/section_copier.ts";
import { type BlockCopier, openOutput, runEdit } from "./pipeline/pipeline.ts";
import { fitAtOnce, interleaved } from "./sources/interleaved.ts";
import { SetAside } from "./sources/set_aside.ts";
import { reportingOutput } from "./transforms/report_output.ts";

/** How to merge. */
export interface MergeOptions extends Omit<EditOptions, "index"> {
  /** By default pcap for a name that ends in .pcap, and otherwise pcapng. */
  readonly format?: Format;
}

/**
 * Interleaves captures by time into one section. Each input keeps its own order, and of equal times the earlier input
 * comes first. A folder or a glob stands for the captures in it. Only a few files are open at once; where more
 * than that overlap in time, their packets pass through a temporary file.
 *
 * @example Usage
 * ```ts
 * import { merge } from "capseek";
 *
 * console.log((await merge(["huge.pcapng", "testdata/loopback.pcapng"], "both.pcapng")).packetCount);
 * ```
 */
export async function merge(
  inputs: readonly EditInput[],
  output: Output,
  options: MergeOptions = {},
): Promise<EditReport> {
  options = editOptions("merge()", { inputs, options }, { ...EDIT_OPTIONS, format: true });
  const captures = (await listInputs(inputs, { ...options, output })).flat();
  const keepOpen = fitAtOnce(captures.map(({ start }) => start));
  return await withInputFiles(captures, { ...options, keepOpen }, async (files, signal) => {
    const writer = await openOutput(output, files, { ...options, checkLibpcap: true });
    let firsts: readonly SectionContext[] = [];
    // A copier goes with its section, or thousands of files that have ended would each leave one behind.
    const copiers = new WeakMap<SectionContext, { copier: SectionCopier; input: number }>();
    const aside = new SetAside(writer, options.limits);
    const bySection: BlockCopier = { copy: (run, indexes) => aside.copy(copiers.get(run.section)!, run, indexes) };
    return await runEdit(writer, async () => {
      const profile = writer.format === "pcap" ? await PcapProfile.of(eachReader(files)) : undefined;
      return {
        source: interleaved(files, {
          warn: writer.warn,
          signal,
          aside,
          withPcapHeaders: !profile,
          onStart: (sections) => begin(writer, firsts = sections),
        }),
        transforms: [reportingOutput(writer, options)],
        profile,
        fromStream: files.some(({ seekable }) => !seekable),
        enter({ run: { section }, input }) {
          const { warn } = writer;
          if (section.number > 1 && sectionCommentsOf(section).length > 0) {
            warn({ code: "NOT_COPIED", message: "Comments on the headers of an input's later sections are left out" });
          }
          const rules = { interfaces: "equal", codec: files[input]!.codec, warn } as const;
          copiers.set(section, { copier: new SectionCopier(section, writer.section!, rules), input });
          return bySection;
        },
        finish() {
          const described = firsts.find(({ interfaces }) => interfaces.count > 0);
          if (described) profile?.start(writer.section!, described, 0);
        },
      };
    }).finally(() => aside.close());
  });
}

/** Starts the one section, with the comments of every input's first section. */
function begin(writer: RawWriter, sections: readonly SectionContext[]): void {
  if (sections.length > 0 && sections.every(({ little }) => !little)) writer.byteOrder = "big";
  if (writer.format === "pcap") return void writer.beginPlainSection();
  for (const section of sections) warnOfKeysInComments(section, writer.warn);
  writer.beginSection(plainSectionHeader(writer.byteOrder, sections.flatMap(sectionCommentsOf)));
}
