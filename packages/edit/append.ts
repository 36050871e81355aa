import type { BlockCodec, SectionContext } from "@capseek/codec";
import type { Output } from "@capseek/handlers/sink";
import { type Reader, walk } from "@capseek/reader";
import { type AppendSettings, EchoCheck, RawWriter } from "@capseek/writer";
import { headerFor, sectionCommentsOf } from "./copy/adapt_block.ts";
import { COPY_OPTIONS, type CopyOptions, type EditInput, editOptions, type EditReport } from "./options.ts";
import { withReaders } from "./pipeline/inputs.ts";
import { PcapProfile } from "./pipeline/pcap_profile.ts";
import { SectionCopier } from "./copy/section_copier.ts";
import { type Piece, wholeRun } from "./pipeline/piece.ts";
import { type BlockCopier, notAnInput, runEdit, verbatimCopier } from "./pipeline/pipeline.ts";

/** How to append. `index` is the target's. */
export interface AppendOptions extends CopyOptions, AppendSettings {
  /** Continue the target's last section and reuse its interfaces, rather than add sections. pcap always does. */
  readonly sameSection?: boolean;
}

/**
 * Appends captures to a target, which is created if it is missing: all of them, or on any failure none.
 *
 * @example Usage
 * ```ts
 * import { append } from "capseek";
 *
 * console.log((await append("week.pcapng", ["huge.pcapng"])).packetCount);
 * ```
 */
export function append(
  target: Output,
  sources: readonly EditInput[],
  options: AppendOptions = {},
): Promise<EditReport> {
  const known = { ...COPY_OPTIONS, sameSection: true, repairTail: true } as const;
  options = editOptions("append()", { inputs: sources, options }, known);
  return withReaders(sources, { ...options, index: undefined, named: true }, async (readers, signal) => {
    const writer = await RawWriter.open(target, "a", { ...options, signal, vet: notAnInput(readers, "append to") });
    const enter = options.sameSection || writer.format === "pcap" ? continuing : asNewSection;
    return await runEdit(writer, async () => ({
      source: oneAfterAnother(readers, writer),
      enter: ({ run, input }) => enter(run.section, writer, readers[input]!.context.codec),
      profile: writer.format === "pcap" && !writer.hadContent ? await PcapProfile.of(readers) : undefined,
    }));
  });
}

async function* oneAfterAnother(readers: readonly Reader[], { output }: RawWriter): AsyncGenerator<Piece[], void> {
  const end = output.offset;
  for (const [input, reader] of readers.entries()) {
    const echo = reader.seekable ? undefined : new EchoCheck(output.sink, end);
    for await (const { run } of walk(reader, {}, { reuseBuffer: true, task: "copy" })) {
      await echo?.see(run);
      yield [wholeRun(run, input)];
    }
  }
}

function asNewSection(section: SectionContext, writer: RawWriter, codec: BlockCodec): BlockCopier {
  if (!section.supported) {
    writer.copySection(section);
    return verbatimCopier(writer, { withHeader: false });
  }
  if (writer.output.offset === 0) writer.byteOrder = section.byteOrder;
  const rules = { codec, warn: writer.warn, whole: section.byteOrder === writer.byteOrder };
  const target = writer.beginSection(headerFor(section, { ...rules, to: writer.byteOrder }));
  return new SectionCopier(section, target, { ...rules, interfaces: "keep" });
}

async function continuing(
  section: SectionContext,
  writer: RawWriter,
  codec: BlockCodec,
): Promise<BlockCopier | undefined> {
  if (!section.supported) return undefined;
  const rules = { codec, warn: writer.warn };
  const isFirst = writer.output.offset === 0 && writer.format === "pcapng" && writer.output.sink.seekable;
  if (isFirst) writer.beginSection(headerFor(section, { ...rules, to: section.byteOrder }));
  else if (sectionCommentsOf(section).length > 0) {
    writer.warn({ code: "NOT_COPIED", message: "Comments on a source's section header are left out with that header" });
  }
  const target = await writer.continueSection();
  if (target.isPcap && !target.pcap) target.byteOrder = section.byteOrder;
  return new SectionCopier(section, target, { ...rules, interfaces: "richer" });
}
