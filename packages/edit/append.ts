import { type BlockCodec, type Run, type SectionContext, viewOf } from "@capseek/codec";
import { notAnInput, type Output } from "@capseek/handlers/sink";
import { type Reader, walk } from "@capseek/reader";
import { type AppendSettings, EchoCheck, RawWriter } from "@capseek/writer";
import { headerFor, sectionCommentsOf } from "./copy/adapt_block.ts";
import { COPY_OPTIONS, type CopyOptions, type EditInput, editOptions, type EditReport } from "./options.ts";
import { eachReader, type InputFile, listInputs, withInputFiles } from "./pipeline/input_files.ts";
import { PcapProfile } from "./pipeline/pcap_profile.ts";
import { SectionCopier } from "./copy/section_copier.ts";
import { StatisticsShare } from "./copy/statistics_totals.ts";
import { freeBuffer, type Piece, wholeRun } from "./pipeline/piece.ts";
import { type BlockCopier, runEdit, verbatimCopier } from "./pipeline/pipeline.ts";
import { TimeOrder } from "./sources/time_order.ts";

/** How to append. `index` is the target's. */
export interface AppendOptions extends CopyOptions, AppendSettings {
  /** Continue the target's last section and reuse its interfaces, rather than add sections. pcap always does. */
  readonly sameSection?: boolean;
}

/** Appends captures to a target, which is created if it is missing. */
export async function append(
  target: Output,
  sources: readonly EditInput[],
  options: AppendOptions = {},
): Promise<EditReport> {
  const known = { ...COPY_OPTIONS, sameSection: true, repairTail: true } as const;
  options = editOptions("append()", { inputs: sources, options }, known);
  const listed = await listInputs(sources, { ...options, target, whole: true });
  listed.captures.sort((a, b) => a.given - b.given);
  return await withInputFiles(listed, options, async (files, signal) => {
    const writer = await RawWriter.open(target, "a", {
      ...options,
      signal,
      checkOutput: notAnInput(files, "append to"),
    });
    const enter = options.sameSection || writer.format === "pcap" ? continuing : asNewSection;
    let codec: BlockCodec;
    const order = new TimeOrder();
    const report = await runEdit(writer, async () => {
      const joins = writer.hadContent && options.sameSection && writer.format === "pcapng";
      const last = new Map<number, Uint8Array>();
      let dropped: number[] = [];
      const note = async (reader: Reader): Promise<void> => {
        dropped = await noteLastStatistics(reader, last, signal);
      };
      if (writer.hadContent) await order.beginAfter(target, { ...options, signal }, joins ? note : undefined);
      if (joins) {
        const section = await writer.continueSection();
        for (let id = 0; id < section.interfaces.count; id++) {
          const share = new StatisticsShare(section, id);
          share.addDrops(BigInt(dropped[id] ?? 0));
          if (last.has(id)) share.totalled(last.get(id)!);
        }
      }
      return {
        source: oneAfterAnother(files, writer, { order, onFile: (file) => codec = file.codec }),
        enter: ({ run }) => enter(run.section, writer, codec),
        profile: writer.format === "pcap" && !writer.hadContent ? await PcapProfile.of(eachReader(files)) : undefined,
      };
    });
    if (order.warning) writer.warn(order.warning);
    return report;
  });
}

/**
 * Finds the last statistics of each interface of the last section, which what is appended must add to. Returns each
 * one's drops, which its packets may have counted instead.
 */
async function noteLastStatistics(
  reader: Reader,
  last: Map<number, Uint8Array>,
  signal: AbortSignal,
): Promise<number[]> {
  const { sectionCount } = await reader.summarize({ maxListed: 0, allowDamage: true });
  for (const { bytes, byteOrder, section } of await reader.statistics?.(signal) ?? []) {
    if (section === sectionCount) last.set(viewOf(bytes).getUint32(8, byteOrder === "little"), bytes);
  }
  const { interfaces } = await reader.section(sectionCount, { maxListed: Infinity, signal });
  return interfaces.map(({ droppedPackets }) => droppedPackets);
}

async function* oneAfterAnother(
  files: readonly InputFile[],
  { output }: RawWriter,
  { order, onFile }: { order: TimeOrder; onFile(file: InputFile): void },
): AsyncGenerator<Piece[], void> {
  const end = output.offset;
  for (const file of files) {
    onFile(file);
    const reader = await file.open();
    if (!reader) continue;
    const echo = reader.seekable ? undefined : new EchoCheck(output.sink, end);
    order.begin(reader.name);
    let last: Run | undefined;
    for await (const { run } of walk(reader, {}, { reuseBuffer: true, task: "copy" })) {
      await echo?.see(run);
      order.see(run);
      yield [wholeRun(last = run)];
    }
    if (file.head) freeBuffer(last);
    await file.release(reader);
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
