import { decodeAt, padded, type Run, SectionContext, storedBytesOf } from "@capseek/codec";
import type { Output } from "@capseek/handlers";
import type { Engine } from "@capseek/reader";
import type { RawWriter } from "@capseek/writer";
import { inspectRun } from "./inspect.ts";
import {
  type EditInput,
  type EditOptions,
  type EditReport,
  finishing,
  openOutput,
  progressOf,
  withSalvageable,
} from "./job.ts";
import { type Gap, Salvager } from "./salvage.ts";

/** What was saved, and what was not. */
export interface RepairReport extends EditReport {
  /** Byte ranges of the (decompressed) input, in order. */
  readonly leftOut: readonly Gap[];
  /** Section headers and interface descriptions that had to be made up for those that were lost. */
  readonly standInCount: number;
}

/** Writes all that is whole to a new file. The input is never touched, and a good one is copied unchanged. */
export function repair(
  input: EditInput,
  output: Output,
  options: Omit<EditOptions, "index"> = {},
): Promise<RepairReport> {
  return withSalvageable(input, options, async (engine) => {
    const writer = await openOutput(output, [engine], { ...options, format: "pcapng" });
    const progress = await progressOf(engine, options);
    return await finishing(writer, async () => {
      const report = { packetCount: 0, standInCount: 0, leftOut: [] as Gap[] };
      for await (const item of new Salvager(engine).walk()) {
        if ("gap" in item) report.leftOut.push(item.gap);
        else if ("section" in item) begin(writer, item.section);
        else if ("standIn" in item) writer.output.put(item.standIn);
        else {
          copyRun(item.run, { engine, writer, leftOut: report.leftOut });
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

/** A pcap header is just bytes here: only a pcapng section has a length to correct. */
function begin(writer: RawWriter, section: SectionContext): void {
  if (section.pcap) writer.output.put(section.header);
  else writer.copySection(section);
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
