import { type Command, Option } from "commander";
import { follow, numberInFileOf, selectWith } from "@capseek/capseek/read";
import { packetsOf } from "@capseek/codec";
import { namesMany } from "@capseek/handlers";
import { wholeNumber } from "../arguments.ts";
import { cancellable, captureOf, INPUT_HELP, reading, readOptions } from "../input.ts";
import { csvOption, type ListingFlags, withSelection } from "../text/listing.ts";
import { type PacketPrinter, RecordPrinter, TextPrinter } from "../text/packet_printer.ts";
import type { Style } from "../text/packet_rows.ts";
import { selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../selection.ts";
import { stdout } from "../terminal.ts";

interface Flags extends ListingFlags, SelectionFlags {
  readonly count?: number;
  readonly reverse?: boolean;
  readonly data?: boolean;
  readonly follow?: boolean;
}

const COLUMNS_HELP = `
Interface is SECTION/ID and the name: "3/0 lo" is what --section 3 --interface 0 selects.
Length is CAPTURED/ORIGINAL for a packet that was cut short.
Info starts with DNS, TLS, QUIC or HTTP, the name and the message, as far as that packet alone shows them.`;

/** Adds `packets`. */
export function define(program: Command): void {
  const command = program.command("packets")
    .argument("<input...>", INPUT_HELP)
    .option("-c, --count <n>", "stop after this many", wholeNumber(0))
    .option("--reverse", "walk backwards")
    .addOption(new Option("--follow", "wait for more as the file grows, and across rotation").conflicts("reverse"))
    .option("--data", "add each packet's bytes: a hex dump, or base64 with --json or --csv")
    .addOption(csvOption())
    .addHelpText("after", COLUMNS_HELP);
  reading(selecting(command), [
    "capseek packets huge.pcapng --reverse --count 10",
    "capseek packets huge.pcapng --since 2026-03-01T12:00:00Z --until 2026-03-01T12:00:05Z",
    "capseek packets huge.pcapng --packets 3000000-3000100 --json --data",
    "capseek packets huge.pcapng --host 10.0.0.7 --port 80,443 --deep --since 14:03 --tz Europe/Berlin",
    "capseek packets rotated/ --host 10.0.0.7 --last 5m",
    "tcpdump -i lo -U -w - | capseek packets -",
  ]).action((inputs, flags) => cancellable(flags, (own) => run(inputs, own)));
}

async function run(inputs: string[], flags: Flags): Promise<void> {
  const selection = selectionOf(flags);
  const { count: limit, reverse, csv, json, data, deep, tz } = flags;
  const input = captureOf(inputs);
  const printerFor = async (more?: Style): Promise<PacketPrinter> => {
    const [style, timeText] = [{ csv, data, deep, tz, many: namesMany(input), ...more }, await timeFormatterOf(flags)];
    return csv || json ? new RecordPrinter(style) : new TextPrinter(style, timeText);
  };
  if (flags.follow && !inputs.includes("-")) {
    const options = { ...readOptions(flags), ...selection, limit, waitForFile: true };
    const [packets, printer] = [follow(input as string | string[], options), await printerFor()];
    for await (const packet of packets) {
      printer.print([packet]);
      printer.release();
      stdout.flush();
    }
    return csv ? printer.print([]) : undefined;
  }
  let printer: PacketPrinter | undefined;
  await withSelection(inputs, { ...flags, beforeWarning: () => printer?.release() }, selection, async (capture) => {
    printer = await printerFor({ numberInFile: numberInFileOf(capture) });
    try {
      for await (const { run, indexes } of selectWith(capture, { ...selection, limit, reverse }, printer)) {
        if (indexes.length > 0) printer.print(packetsOf(run, indexes));
        printer.release(capture.seekable ? (reverse ? run.start.packet : run.end.packet - 1) : Infinity);
        stdout.flush();
      }
    } finally {
      printer.release();
    }
    if (csv) printer.print([]);
  });
}
