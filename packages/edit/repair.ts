import { decodeAt, padded, plainSectionHeader, type Run, SectionContext, storedBytesOf } from "@capseek/codec";
import { formatByName, type Output } from "@capseek/handlers";
import { warningOf } from "@capseek/index";
import type { Engine } from "@capseek/reader";
import type { RawWriter } from "@capseek/writer";
import { inspectRun } from "./inspect.ts";
import {
  EDIT_OPTIONS,
  type EditInput,
  type EditOptions,
  editOptions,
  type EditReport,
  finishing,
  openOutput,
  progressOf,
  withSalvageable,
} from "./job.ts";
import { type Gap, Salvager } from "./salvage.ts";
import { SectionCopier } from "./section_copier.ts";
import { withWritableVersion } from "./section_version.ts";
import { shareHeader, type Sharing } from "./shared_header.ts";

/** What was saved, and what was not. */
export interface RepairReport extends EditReport {
  /** Byte ranges of the (decompressed) input, in order. */
  readonly leftOut: readonly Gap[];
  /** Section headers and interface descriptions that had to be made up for those that were lost. */
  readonly standInCount: number;
}

/**
 * Writes all that is whole to a new file. The input is never touched, and a good one is copied unchanged, but for
 * version 1.2 becoming 1.0. Captures that were joined with `cat` become one: pcapng, unless one pcap header suits all.
 */
export function repair(
  input: EditInput,
  output: Output,
  given?: Omit<EditOptions, "index">,
): Promise<RepairReport> {
  const options = editOptions("repair()", { inputs: [input], options: given }, EDIT_OPTIONS);
  return withSalvageable(input, options, async (engine) => {
    const sharing: Sharing = formatByName(output) === "pcapng" ? { format: "pcapng" } : await shareHeader(engine);
    const writer = await openOutput(output, [engine], { ...options, format: sharing.format });
    const progress = await progressOf(engine, options);
    return await finishing(writer, async () => {
      const report = { packetCount: 0, standInCount: 0, leftOut: [] as Gap[] };
      if (sharing.format === "pcap") writer.beginPlainSection().putPcapHeader(sharing.header);
      else if (sharing.reason) {
        const message = `The output is pcapng, since the joined captures cannot share a pcap header: ${sharing.reason}`;
        writer.warn({ code: "NOT_COPIED", message });
      }
      const copyRecords = recordCopier(sharing, { engine, writer });
      for await (const item of new Salvager(engine).walk()) {
        if ("gap" in item) report.leftOut.push(item.gap);
        else if ("trailing" in item) options.onWarning?.(warningOf(item.trailing)!);
        else if ("section" in item) {
          if (!item.section.pcap) begin(writer, item.section);
        } else if ("standIn" in item) writer.output.put(item.standIn);
        else {
          if (item.run.section.pcap) copyRecords(item.run);
          else copyRun(item.run, { engine, writer, leftOut: report.leftOut });
          report.packetCount += item.run.packetCount;
          progress(item.run);
        }
        if ("standIn" in item || ("section" in item && !item.section.pcap)) report.standInCount++;
        await writer.output.drained();
      }
      return report;
    });
  });
}

function begin(writer: RawWriter, section: SectionContext): void {
  const header = withWritableVersion(section.header);
  writer.copySection(header === section.header ? section : new SectionContext({ ...section, header }));
}

/** A function that copies runs of pcap: under the shared header, or else into a section for each part. */
function recordCopier(sharing: Sharing, { engine, writer }: { engine: Engine; writer: RawWriter }): (run: Run) => void {
  let copier: SectionCopier | undefined;
  return (run) => {
    const { section } = run;
    if (sharing.format === "pcap" && sharing.verbatim) {
      return writer.output.pass(run.bytesOf(run.others.length, run.count));
    }
    if (run.packetCount === 0) return;
    if (copier?.source !== section) {
      const target = sharing.format === "pcap"
        ? writer.section!
        : writer.beginSection(plainSectionHeader(section.byteOrder));
      copier = new SectionCopier(section, target, { interfaces: "keep", codec: engine.codec, warn: writer.warn });
    }
    copier.copyRun(run);
  };
}

function copyRun(run: Run, { engine, writer, leftOut }: { engine: Engine; writer: RawWriter; leftOut: Gap[] }): void {
  const damaged = inspectRun(run, engine.codec).filter(({ remove }) => remove);
  let next = 0;
  if (run.opensSection && damaged[0]?.index !== next++) begin(writer, run.section);
  for (const { index, message: reason, remove } of damaged) {
    if (index > next) writer.output.pass(run.bytesOf(next, index));
    next = index + 1;
    const { length } = run.bytesOf(index);
    if (remove === "block") {
      leftOut.push({ offset: run.offsetOf(index), length, reason });
      continue;
    }
    const block = decodeAt(run, index, engine.codec);
    const optionLength = 4 + padded(storedBytesOf(block.options.at(-1)!)!.length);
    leftOut.push({ offset: run.offsetOf(index + 1) - 4 - optionLength, length: optionLength, reason });
    const bytes = engine.codec.encode({ ...block, options: block.options.slice(0, -1) }, run.section.byteOrder);
    if (block.kind === "sectionHeader") begin(writer, new SectionContext({ ...run.section, header: bytes }));
    else writer.output.put(bytes);
  }
  if (next < run.count) writer.output.pass(run.bytesOf(next, run.count));
}
