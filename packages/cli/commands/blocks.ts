import type { Command } from "commander";
import { type Block, blockRecord, linkTypeName, optionValue } from "@capseek/codec";
import { position, wholeNumber } from "../arguments.ts";
import { blockName } from "../text/describe.ts";
import { plural, visible } from "../text/format.ts";
import { INPUT_HELP, type InputFlags, reading, withCapture } from "../input.ts";
import { checkInRange, outOfRange, timeFormatterOf, zoned, type ZoneFlags } from "../selection.ts";
import { Table } from "../text/table.ts";
import { stdout } from "../terminal.ts";

interface Flags extends InputFlags, ZoneFlags {
  readonly section?: number;
  readonly from?: number;
  readonly count?: number;
  readonly reverse?: boolean;
}

/** Adds `blocks`. */
export function define(program: Command): void {
  const command = program.command("blocks")
    .argument("<input...>", INPUT_HELP)
    .option("--section <n>", "only this section", position)
    .option("--from <n>", "start at this block, in either direction", position)
    .option("-c, --count <n>", "stop after this many", wholeNumber(0))
    .option("--reverse", "walk backwards");
  reading(zoned(command), [
    "capseek blocks huge.pcapng --section 2 --count 5",
    "capseek blocks huge.pcapng --reverse --count 3",
  ])
    .action(run);
}

function run(inputs: string[], flags: Flags): Promise<void> {
  const { section, from, count: limit, reverse } = flags;
  return withCapture(inputs, flags, async (capture) => {
    const table = new Table([">Block     ", ">Section", ">Offset      ", ">Length", "Type".padEnd(21), "Content"]);
    const timeText = await timeFormatterOf(flags);
    let listed = 0;
    for await (const block of capture.blocks({ section, limit, reverse, [reverse ? "to" : "from"]: from })) {
      listed++;
      const { number, offset, length } = block;
      if (flags.json) stdout.json(blockRecord(block));
      else {table.print([[
          ...[number, block.section, offset, length].map(String),
          blockName(block),
          contentOf(block, timeText),
        ]]);}
      if (!capture.seekable) stdout.flush();
    }
    if (listed > 0 || limit === 0) return;
    if (section !== undefined && from === undefined) throw await outOfRange(capture, "section", section);
    await checkInRange(capture, { section });
    if (from !== undefined && section === undefined) throw await outOfRange(capture, "block", from);
  });
}

function contentOf(block: Block, timeText: (ns: bigint | null) => string): string {
  const { packet } = block;
  if (packet) return `packet ${packet.number}, ${timeText(packet.timestampNs)}, ${packet.capturedLength} bytes`;
  switch (block.kind) {
    case "sectionHeader":
      return `version ${block.majorVersion}.${block.minorVersion}, ${block.byteOrder}-endian`;
    case "interfaceDescription":
      return `${linkTypeName(block.linkType)} ${visible(optionValue(block.options, "name") ?? "")}`;
    case "nameResolution":
      return plural(block.records.length, "record");
    case "interfaceStatistics":
      return `interface ${block.interfaceId}`;
    case "custom":
    case "customNoCopy":
      return `enterprise ${block.enterpriseNumber}`;
    default:
      return plural(block.data.length, "byte");
  }
}
