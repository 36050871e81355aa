import type { Command } from "commander";
import { secretsName } from "@capseek/codec";
import type { InterfaceSummary, SectionSummary, Summary } from "@capseek/reader";
import { wholeNumber } from "../arguments.ts";
import { interfaceName, optionFields } from "../text/describe.ts";
import { formatBytes, formatCount, formatDuration, plural, visible } from "../text/format.ts";
import { INPUT_HELP, type InputFlags, reading, withCapture } from "../input.ts";
import { timeFormatterOf, zoned, type ZoneFlags } from "../selection.ts";
import { printFields, Table } from "../text/table.ts";
import { stdout } from "../terminal.ts";

const SPARKLINE_WIDTH = 64;
const BARS = "▁▂▃▄▅▆▇█";

/** Adds `info`. */
export function define(program: Command): void {
  const command = program.command("info")
    .argument("<input...>", INPUT_HELP)
    .option(
      "--list <n>",
      "list this many files, sections, and interfaces of each (20; with --json 1000)",
      wholeNumber(0),
    );
  reading(zoned(command), ["capseek info huge.pcapng", "capseek info huge.pcapng --json | jq .packetCount"]).action(
    run,
  );
}

function run(inputs: string[], flags: InputFlags & ZoneFlags & { list?: number }): Promise<void> {
  return withCapture(inputs, flags, async (capture) => {
    const maxListed = flags.list ?? (flags.json ? 1000 : 20);
    const summary = await capture.summary({ maxListed, allowDamage: true });
    if (flags.json) stdout.json(summary);
    else print(summary, await timeFormatterOf(flags));
    // The figures are printed first. Asking again then fails, unless damage is allowed.
    if (summary.damage) await capture.summary({ maxListed: 0 });
  });
}

function print(summary: Summary, timeText: (ns: bigint | null) => string): void {
  const { earliestNs, latestNs, commentedPackets } = summary;
  const commented = commentedPackets > 0 ? `, ${formatCount(commentedPackets)} with comments` : "";
  const fields: [string, string][] = [
    ["Format", summary.format + (summary.compression ? `, ${summary.compression} compressed` : "")],
    ...fileFields(summary),
    ["Size", `${formatBytes(summary.length)} in ${plural(summary.blockCount, "block")}`],
    ["Sections", `${formatCount(summary.sectionCount)}, with ${plural(summary.interfaceCount, "interface")}`],
    ["Packets", `${formatCount(summary.packetCount)} (${formatBytes(summary.capturedBytes)})${commented}`],
    ["Dropped", summary.dropsRecorded ? formatCount(summary.droppedPackets) : "not recorded"],
    ...summary.secrets.map((
      { secretsType, blockCount },
    ): [string, string] => ["Secrets", `${secretsName(secretsType)}, in ${plural(blockCount, "block")}`]),
  ];
  if (earliestNs !== null && latestNs !== null) {
    fields.push(
      ["Earliest", timeText(earliestNs)],
      ["Latest", `${timeText(latestNs)} (${formatDuration(latestNs - earliestNs)} later)`],
      ["In order", orderText(summary)],
      ["Traffic", sparkline(summary.activity.packets)],
    );
  }
  printFields(fields);
  printFiles(summary, timeText);
  summary.sections.forEach(printSection);
  printOmitted(summary.sectionCount - summary.sections.length, "section", "\n");
}

function orderText({ inTimeOrder }: Summary): string {
  if (inTimeOrder === null) return "unknown; index --rebuild tells";
  return inTimeOrder ? "yes" : "no; slice --sort puts the packets in time order";
}

function fileFields({ fileCount, gapCount = 0, overlapCount = 0 }: Summary): [string, string][] {
  if (fileCount === undefined) return [];
  return [[
    "Files",
    `${formatCount(fileCount)}, with ${plural(gapCount, "gap")} and ${plural(overlapCount, "overlap")}`,
  ]];
}

function printFiles(summary: Summary, timeText: (ns: bigint | null) => string): void {
  const { files, fileCount = 0, gaps = [], gapCount = 0, overlaps = [], overlapCount = 0 } = summary;
  if (!files) return;
  stdout.line();
  new Table(["File", "Format", ">First packet", ">Packets", "Earliest", "Latest"]).print(files.map((file) => [
    visible(file.name),
    file.format + (file.compression ? `, ${file.compression}` : ""),
    file.packetCount === 0 ? "" : String(file.firstPacket),
    String(file.packetCount),
    ...[file.earliestNs, file.latestNs].map((ns) => ns === null ? "" : timeText(ns)),
  ]));
  printOmitted(fileCount - files.length, "file", "");
  for (const [noun, breaks, count] of [["Gap", gaps, gapCount], ["Overlap", overlaps, overlapCount]] as const) {
    if (count > 0) stdout.line();
    for (const { earlier, later, startNs, endNs } of breaks) {
      const when = `${formatDuration(endNs - startNs)} from ${timeText(startNs)}`;
      stdout.line(`${noun} of ${when}, between ${visible(earlier)} and ${visible(later)}`);
    }
    printOmitted(count - breaks.length, noun.toLowerCase(), "");
  }
}

function printSection(section: SectionSummary): void {
  const { number, file, offset, byteOrder, firstPacket, packetCount } = section;
  const packets = packetCount === 0
    ? "no packets"
    : `packets ${formatCount(firstPacket)} to ${formatCount(firstPacket + packetCount - 1)}`;
  const content = section.supported ? packets : "of an unknown version, passed over";
  stdout.line(
    `\nSection ${number} at offset ${offset}${
      file === undefined ? "" : ` of ${visible(file)}`
    }: ${byteOrder}-endian, ${content}`,
  );
  printFields([...optionFields(section.options), ...section.interfaces.flatMap(interfaceFields)], "  ");
  printOmitted(section.interfaceCount - section.interfaces.length, "interface", "  ");
}

function interfaceFields(described: InterfaceSummary): [string, string][] {
  const { snapLength, packetCount, droppedPackets, options } = described;
  const dropped = described.dropsRecorded ? `, ${formatCount(droppedPackets)} dropped` : "";
  const snap = snapLength === 0 ? "" : `, snap length ${snapLength}`;
  const shown = options.filter(({ name }) => name === "comment" || name === "filter" || name === "description");
  return [
    ["interface", `${interfaceName(described)}${snap}, ${plural(packetCount, "packet")}${dropped}`],
    ...optionFields(shown).map(([label, value]): [string, string] => [`  ${label}`, value]),
  ];
}

function printOmitted(count: number, noun: string, prefix: string): void {
  if (count > 0) stdout.line(`${prefix}… and ${plural(count, `more ${noun}`)} (see --list)`);
}

/** A period without packets is a space, so that gaps show. */
function sparkline(counts: readonly number[]): string {
  const step = Math.ceil(counts.length / SPARKLINE_WIDTH);
  const sums = Array.from(
    { length: Math.ceil(counts.length / step) },
    (_, at) => counts.slice(at * step, (at + 1) * step).reduce((sum, count) => sum + count, 0),
  );
  const peak = Math.max(...sums);
  return sums.map((sum) => sum === 0 ? " " : BARS[Math.ceil(sum / peak * BARS.length) - 1]).join("");
}
