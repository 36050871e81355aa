import { invalid, PacketFields, type Run, sameBytes } from "@capseek/codec";
import { type Output, readBytes, type Sink } from "@capseek/handlers";
import { type Engine, scanRuns } from "@capseek/reader";
import { type AppendSettings, RawWriter } from "@capseek/writer";
import { headerFor, sectionCommentsOf } from "./adapt_block.ts";
import {
  COPY_OPTIONS,
  type CopyOptions,
  type EditInput,
  editOptions,
  type EditReport,
  finishing,
  notAnInput,
  progressOf,
  withEngines,
} from "./job.ts";
import { PcapProfile } from "./pcap_profile.ts";
import { SectionCopier } from "./section_copier.ts";

/** How to append. `index` is the target's. */
export interface AppendOptions extends CopyOptions, AppendSettings {
  /** Continue the target's last section and reuse its interfaces, rather than add sections. pcap always does. */
  readonly sameSection?: boolean;
}

/** Appends captures to a target, which is created if it is missing: all of them, or on any failure none. */
export function append(
  target: Output,
  sources: readonly EditInput[],
  given?: AppendOptions,
): Promise<EditReport> {
  const known = { ...COPY_OPTIONS, sameSection: true, repairTail: true } as const;
  const checked = editOptions("append()", { inputs: sources, options: given }, known);
  return withEngines(sources, { ...checked, index: undefined, named: true }, async (engines, signal) => {
    const options = { ...checked, signal };
    const writer = await RawWriter.open(target, "a", { ...options, vet: notAnInput(engines, "append to") });
    return await finishing(writer, async () => {
      const isNewPcap = writer.format === "pcap" && !writer.hadContent;
      const profile = isNewPcap ? await PcapProfile.of(engines) : undefined;
      const end = writer.output.offset;
      let packetCount = 0;
      for (const engine of engines) packetCount += await appendOne(engine, writer, { ...options, profile, end });
      return { packetCount };
    });
  });
}

async function appendOne(
  engine: Engine,
  writer: RawWriter,
  options: AppendOptions & { profile?: PcapProfile; end: number },
): Promise<number> {
  const continues = options.sameSection || writer.format === "pcap";
  const progress = await progressOf(engine, options);
  let echoes = false;
  let copy: ((run: Run) => void) | undefined;
  let packetCount = 0;
  for await (const run of scanRuns(engine, { reuseBuffer: true, signal: options.signal })) {
    if (!engine.source.seekable) {
      echoes = await checkNoEcho(run, { echoes, end: options.end, sink: writer.output.sink });
    }
    if (run.opensSection) copy = await (continues ? continuing : asNewSection)(run, writer, engine);
    if (run.packetCount > 0) {
      const { id } = new PacketFields(run).load(run.packetIndexes()[0]!).interface;
      options.profile?.start(writer.section!, run.section, id);
    }
    copy?.(run);
    packetCount += run.packetCount;
    progress(run);
    await writer.output.drained();
  }
  return packetCount;
}

/**
 * `cat FILE | capseek append FILE -` would feed on itself until the disk is full. It shows as a stream that has the
 * target's last packet at the very same offset, and then goes on. Returns whether the former has been seen.
 */
async function checkNoEcho(run: Run, target: { echoes: boolean; end: number; sink: Sink }): Promise<boolean> {
  const { end, sink } = target;
  let { echoes } = target;
  if (sink.existing && run.end.packet > 1 && run.start.offset < end && run.end.offset >= end) {
    const from = Math.max(run.start.offset, end - 4096);
    const piped = run.chunk.bytes.subarray(from - run.chunk.offset, end - run.chunk.offset);
    echoes = end >= 4096 && sameBytes(piped, await readBytes(sink.existing, from, end - from));
  }
  if (echoes && run.end.offset > end) {
    throw invalid(`Cannot append to ${sink.name}: the stream comes from the same file`);
  }
  return echoes;
}

function asNewSection({ section }: Run, writer: RawWriter, { codec }: Engine): (run: Run) => void {
  if (!section.supported) {
    writer.copySection(section);
    return (run) => writer.output.put(run.bytesOf(run.opensSection ? 1 : 0, run.count));
  }
  if (writer.output.offset === 0) writer.byteOrder = section.byteOrder;
  const rules = { codec, warn: writer.warn, whole: section.byteOrder === writer.byteOrder };
  const target = writer.beginSection(headerFor(section, { ...rules, to: writer.byteOrder }));
  const copier = new SectionCopier(section, target, { ...rules, interfaces: "keep" });
  return (run) => copier.copyRun(run);
}

async function continuing({ section }: Run, writer: RawWriter, { codec }: Engine) {
  if (!section.supported) return undefined;
  const rules = { codec, warn: writer.warn };
  const isFirst = writer.output.offset === 0 && writer.format === "pcapng" && writer.output.sink.seekable;
  if (isFirst) writer.beginSection(headerFor(section, { ...rules, to: section.byteOrder }));
  else if (sectionCommentsOf(section).length > 0) {
    writer.warn({ code: "NOT_COPIED", message: "Comments on a source's section header are left out with that header" });
  }
  const target = await writer.continueSection();
  if (target.isPcap && !target.pcap) target.byteOrder = section.byteOrder;
  const copier = new SectionCopier(section, target, { ...rules, interfaces: "richer" });
  return (run: Run) => copier.copyRun(run);
}
