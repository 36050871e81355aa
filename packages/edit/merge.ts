import { type Format, onceEach, plainSectionHeader, type SectionContext, type WarningListener } from "@capseek/codec";
import type { Output } from "@capseek/handlers/sink";
import { type Extensions, SELECTION, type Selection, selectsBeyond } from "@capseek/reader";
import type { RawWriter } from "@capseek/writer";
import { sectionCommentsOf, warnOfKeysInComments } from "./copy/adapt_block.ts";
import { TRANSFORM_OPTIONS, transformsOf } from "./load_transforms.ts";
import { EDIT_OPTIONS, type EditInput, type EditOptions, editOptions, type EditReport } from "./options.ts";
import { eachReader, type InputFile, listInputs, withInputFiles } from "./pipeline/input_files.ts";
import { PcapProfile } from "./pipeline/pcap_profile.ts";
import { SectionCopier } from "./copy/section_copier.ts";
import { type BlockCopier, openOutput, runEdit } from "./pipeline/pipeline.ts";
import { transformWritten } from "./pipeline/transform_written.ts";
import type { Shortcut } from "./sources/merge_input.ts";
import { fitAtOnce, interleaved } from "./sources/interleaved.ts";
import { withSelectedFiles } from "./sources/selected_files.ts";
import { SetAside } from "./sources/set_aside.ts";
import { reportingOutput } from "./transforms/report_output.ts";
import type { TransformOptions } from "./transforms/transforms.ts";

/** How to merge. Numbers in the selection are those of the inputs opened as one capture, file after file. */
export interface MergeOptions extends Selection, TransformOptions, Omit<EditOptions, "index"> {
  /** By default pcap for a name that ends in .pcap, and otherwise pcapng. */
  readonly format?: Format;
  /** Select no more than this many packets, counted file after file. */
  readonly limit?: number;
}

const NOT_IN_ORDER = "An input is not in time order, so neither is the output; --sort puts it in order";

/** Interleaves captures by time into one section. The selection comes before that, and the transforms after it. */
export async function merge(
  inputs: readonly EditInput[],
  output: Output,
  options: MergeOptions = {},
  extensions?: Extensions,
): Promise<EditReport> {
  const selection = { ...SELECTION, limit: true } as const;
  options = editOptions("merge()", { inputs, options }, {
    ...EDIT_OPTIONS,
    ...selection,
    ...TRANSFORM_OPTIONS,
    format: true,
  });
  const warn = onceEach(options.onWarning);
  const work = async (files: InputFile[], signal: AbortSignal): Promise<EditReport> => {
    const transforms = await transformsOf(options, { warn, signal, extensions });
    const writer = await openOutput(output, files, { ...options, onWarning: warn, checkLibpcap: true });
    if (transforms.steps.length === 0) return await interleaveInto(writer, files, { ...options, signal });
    const fromStream = hasStream(files);
    return await transformWritten(writer, {
      ...options,
      signal,
      transforms,
      fromStream,
      profile: () => profileFor(writer, files),
      write: (inner) => interleaveInto(inner, files, { ...options, signal, flushes: fromStream, isIntermediate: true }),
    });
  };
  if (Array.isArray(inputs) && inputs.length > 0 && (selectsBeyond(options) || options.limit !== undefined)) {
    // A transform that is wrong is refused before the selection has been read in vain.
    await transformsOf(options, { warn, extensions });
    const query = Object.fromEntries(Object.entries(options).filter(([name]) => name in selection));
    // Secrets are warned of when they reach the output, which they may not.
    const early: WarningListener = (warning) => {
      if (warning.code !== "SECRETS") warn(warning);
    };
    return await withSelectedFiles(inputs, { ...options, query, extensions, warn: early }, work);
  }
  const listed = await listInputs(inputs, options);
  const heads = listed.captures.sort((a, b) => a.place - b.place).map(({ head }) => head);
  return await withInputFiles(listed, { ...options, keepOpen: fitAtOnce(heads) }, work);
}

function hasStream(files: readonly InputFile[]): boolean {
  return files.some(({ seekable }) => !seekable);
}

async function profileFor({ format }: RawWriter, files: readonly InputFile[]): Promise<PcapProfile | undefined> {
  return format === "pcap" ? await PcapProfile.of(eachReader(files)) : undefined;
}

async function interleaveInto(
  writer: RawWriter,
  files: readonly InputFile[],
  options: MergeOptions & { signal: AbortSignal; flushes?: boolean; isIntermediate?: boolean },
): Promise<EditReport> {
  let firsts: readonly SectionContext[] = [];
  // A copier goes with its section, or thousands of files that have ended would each leave one behind.
  const copiers = new WeakMap<SectionContext, { copier: SectionCopier; input: number }>();
  const aside = new SetAside(writer, options.limits);
  const bySection: BlockCopier = { copy: (run, indexes) => aside.copy(copiers.get(run.section)!, run, indexes) };
  const shortcut: Shortcut = {
    // The header of a pcap file waits for the first packet's piece.
    copierOf: (section) => writer.format !== "pcap" || writer.section!.pcap ? copiers.get(section)?.copier : undefined,
    packetCount: 0,
  };
  const { packetCount } = await runEdit(writer, async () => {
    const profile = await profileFor(writer, files);
    return {
      source: interleaved(files, {
        signal: options.signal,
        aside,
        // If a stream fails, the edit must know how many packets it has to keep.
        shortcut: hasStream(files) ? undefined : shortcut,
        withPcapHeaders: !profile,
        onDisorder: options.sort ? undefined : () => writer.warn({ code: "TIME_ORDER", message: NOT_IN_ORDER }),
        onStart: (sections) => begin(writer, firsts = sections),
      }),
      transforms: [reportingOutput(writer, options)],
      profile,
      fromStream: hasStream(files),
      flushes: options.flushes,
      enter({ run: { section }, input }) {
        const { warn } = writer;
        if (writer.format !== "pcap" && section.number > 1 && sectionCommentsOf(section).length > 0) {
          warn({ code: "NOT_COPIED", message: "Comments on the headers of an input's later sections are left out" });
        }
        const { isIntermediate } = options;
        const rules = { interfaces: "equal", isIntermediate, codec: files[input]!.codec, warn } as const;
        copiers.set(section, { copier: new SectionCopier(section, writer.section!, rules), input });
        return bySection;
      },
      finish() {
        const described = firsts.find(({ interfaces }) => interfaces.count > 0);
        if (described) profile?.start(writer.section!, described, 0);
      },
    };
  }).finally(() => aside.close());
  return { packetCount: packetCount + shortcut.packetCount };
}

/** Starts the one section, with the comments of every input's first section. */
function begin(writer: RawWriter, sections: readonly SectionContext[]): void {
  if (sections.length > 0 && sections.every(({ little }) => !little)) writer.byteOrder = "big";
  if (writer.format === "pcap") {
    writer.beginPlainSection();
    return;
  }
  for (const section of sections) warnOfKeysInComments(section, writer.warn);
  writer.beginSection(plainSectionHeader(writer.byteOrder, sections.flatMap(sectionCommentsOf)));
}
