import type { Command } from "commander";
import { secretsName } from "@capseek/codec";
import type { FileBreak, FileSummary, InterfaceSummary, SectionSummary, Summary } from "@capseek/reader";
import { wholeNumber } from "../arguments.ts";
import { interfaceName, optionFields } from "../text/describe.ts";
import { formatBytes, formatCount, formatDuration, plural, visible } from "../text/format.ts";
import { INPUT_HELP, type InputFlags, reading, withCapture } from "../input.ts";
import { printInterfaceSums } from "../text/interface_sums.ts";
import { timeFormatterOf, zoned, type ZoneFlags } from "../selection.ts";
import { printFields, Table } from "../text/table.ts";
import { stdout } from "../terminal.ts";

const SPARKLINE_WIDTH = 64;
const BARS = "▁▂▃▄▅▆▇█";

/** The text lists up to this many of each thing. More files than that are summed up. */
const USUALLY_LISTED = 20;

/** Summed up, so many files are shown from each end, and so many of the longest gaps and overlaps. */
const FEW = 3;

/** The interfaces of so many sections are summed, or of one for each file if that is more. */
const SUMMED_SECTIONS = 100_000;

/** Adds `info`. */
export function define(program: Command): void {
  const command = program.command("info")
    .argument("<input...>", INPUT_HELP)
    .option(
      "--list <n>",
      "list this many files, sections, and interfaces of each (20, and more files are summed up; with --json 1000)",
      wholeNumber(0),
    );
  reading(zoned(command), ["capseek info huge.pcapng", "capseek info huge.pcapng --json | jq .packetCount"]).action(
    run,
  );
}

function run(inputs: string[], flags: InputFlags & ZoneFlags & { list?: number }): Promise<void> {
  return withCapture(inputs, flags, async (capture) => {
    const maxListed = flags.list ?? (flags.json ? 1000 : USUALLY_LISTED);
    let summary = await capture.summary({ maxListed, allowDamage: true });
    const { fileCount = 0 } = summary, sumsUp = !flags.json && flags.list === undefined && fileCount > maxListed;
    if (sumsUp) summary = await capture.summary({ maxListed: Math.max(fileCount, SUMMED_SECTIONS), allowDamage: true });
    if (flags.json) stdout.json(summary);
    else print(summary, await timeFormatterOf(flags), sumsUp);
    // The figures are printed first. Asking again then fails, unless damage is allowed.
    if (summary.damage) await capture.summary({ maxListed: 0 });
  });
}

function print(summary: Summary, timeText: (ns: bigint | null) => string, sumsUp: boolean): void {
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
  printFields(sumsUp ? [...fields, ...unusualFields(summary)] : fields);
  printFiles(summary, timeText, sumsUp);
  if (sumsUp) {
    printInterfaceSums(summary);
    const all = Math.max(summary.fileCount!, summary.sectionCount, summary.interfaceCount);
    return stdout.line(`\nThis is a summary: --list ${all} lists every file, section and interface`);
  }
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

/** What a summary of many files would otherwise hide. */
function unusualFields({ files = [], sections }: Summary): [string, string][] {
  const field = (label: string, names: readonly string[], noun: string): [string, string][] =>
    names.length === 0 ? [] : [[label, `${plural(names.length, noun)}, starting with ${visible(names[0]!)}`]];
  return [
    ...field("Empty", files.filter((it) => it.packetCount === 0).map((it) => it.name), "file"),
    ...field("Unknown version", sections.filter((it) => !it.supported).map((it) => it.file!), "section"),
    ...field("Commented", sections.filter((it) => it.comments.length > 0).map((it) => it.file!), "section"),
  ];
}

function printFiles(summary: Summary, timeText: (ns: bigint | null) => string, sumsUp: boolean): void {
  const { files, fileCount = 0, gaps = [], gapCount = 0, overlaps = [], overlapCount = 0 } = summary;
  if (!files) return;
  stdout.line();
  const rowOf = (file: FileSummary): string[] => [
    visible(file.name),
    file.format + (file.compression ? `, ${file.compression}` : ""),
    file.packetCount === 0 ? "" : String(file.firstPacket),
    String(file.packetCount),
    ...[file.earliestNs, file.latestNs].map((ns) => ns === null ? "" : timeText(ns)),
  ];
  const rows = (sumsUp ? [...files.slice(0, FEW), ...files.slice(-FEW)] : files).map(rowOf);
  new Table(["File", "Format", ">First packet", ">Packets", "Earliest", "Latest"]).print(rows, (at) => {
    if (sumsUp && at === FEW - 1) stdout.line(`… ${plural(fileCount - rows.length, "more file")}`);
  });
  printOmitted(fileCount - files.length, "file", "");
  for (const [noun, all, count] of [["Gap", gaps, gapCount], ["Overlap", overlaps, overlapCount]] as const) {
    if (count > 0) stdout.line();
    const breaks = sumsUp ? all.toSorted((a, b) => Number(lengthOf(b) - lengthOf(a))).slice(0, FEW) : all;
    for (const { earlier, later, startNs, endNs } of breaks) {
      const when = `${formatDuration(endNs - startNs)} from ${timeText(startNs)}`;
      stdout.line(`${noun} of ${when}, between ${visible(earlier)} and ${visible(later)}`);
    }
    printOmitted(count - breaks.length, noun.toLowerCase(), "");
  }
}

const lengthOf = ({ startNs, endNs }: FileBreak): bigint => endNs - startNs;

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
