import { type Command, Option } from "commander";
import { follow, numberInFileOf } from "@capseek/capseek/read";
import { type CaptureInterface, type Packet, packetRecord } from "@capseek/codec";
import { summaryOf } from "@capseek/dissect";
import { namesMany } from "@capseek/handlers";
import { applicationOf } from "@capseek/protocols/packet";
import { packetTextOf } from "@capseek/schema/packet_text";
import { wholeNumber } from "../arguments.ts";
import { csvLine, type CsvValue } from "../text/csv.ts";
import { writeEndpoint } from "../text/describe.ts";
import { hexDump, toBase64, visible } from "../text/format.ts";
import { cancellable, captureOf, INPUT_HELP, reading, readOptions } from "../input.ts";
import { type Cells, rowOf } from "../text/line_buffer.ts";
import { csvOption, type ListingFlags, withSelection } from "../text/listing.ts";
import { selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../selection.ts";
import { Table } from "../text/table.ts";
import { stdout } from "../terminal.ts";

interface Flags extends ListingFlags, SelectionFlags {
  readonly count?: number;
  readonly reverse?: boolean;
  readonly data?: boolean;
  readonly follow?: boolean;
  /** Not a flag: whether the inputs stand for many files. */
  readonly many?: boolean;
  /** Not a flag: among many files, a packet's number in its own. */
  readonly numberInFile?: (packet: number) => number;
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
  const limit = flags.count;
  const input = captureOf(inputs);
  flags = { ...flags, many: namesMany(input) };
  if (flags.follow && !inputs.includes("-")) {
    return await list(
      singly(follow(input as string | string[], { ...readOptions(flags), ...selection, limit, waitForFile: true })),
      flags,
    );
  }
  const query = { ...selection, limit, reverse: flags.reverse, reuseBuffer: true };
  await withSelection(
    inputs,
    flags,
    selection,
    (capture) => list(capture.batches(query), { ...flags, numberInFile: numberInFileOf(capture) }),
  );
}

async function* singly(packets: AsyncIterable<Packet>): AsyncGenerator<Packet[], void> {
  for await (const packet of packets) yield [packet];
}

/** Prints each batch as it comes. */
async function list(batches: AsyncIterable<readonly Packet[]>, flags: Flags): Promise<void> {
  const timeText = await timeFormatterOf(flags);
  const print = flags.csv ? csvPrinter(flags) : flags.json ? jsonPrinter(flags) : tablePrinter(flags, timeText);
  for await (const batch of batches) {
    print(batch);
    stdout.flush();
  }
  if (flags.csv) print([]);
}

type Printer = (batch: readonly Packet[]) => void;

// deno-fmt-ignore
const CSV_COLUMNS = [
  "number", "section", "interfaceId", "linkType", "timestampNs", "capturedLength", "originalLength", "protocol",
  "source", "sourcePort", "destination", "destinationPort", "info", "comments",
];

function recordOf(packet: Packet, flags: Flags): Record<string, CsvValue | readonly string[]> {
  const record: Record<string, CsvValue | readonly string[]> = packetRecord(packet);
  const summary = summaryOf(packet, flags);
  record.protocol = summary.protocol;
  record.source = summary.source;
  record.sourcePort = summary.sourcePort;
  record.destination = summary.destination;
  record.destinationPort = summary.destinationPort;
  record.info = summary.info || null;
  record.comments = packet.comments;
  if (flags.data) record.data = toBase64(packet.data);
  const { application, name } = applicationOf(packet, flags);
  record.application = application;
  record.name = name;
  if (flags.numberInFile) record.numberInFile = flags.numberInFile(packet.number);
  return record;
}

function jsonPrinter(flags: Flags): Printer {
  return (batch) => batch.forEach((packet) => stdout.line(visible(JSON.stringify(recordOf(packet, flags)))));
}

function csvPrinter(flags: Flags): Printer {
  const columns = [...CSV_COLUMNS, ...flags.many ? ["file"] : [], ...flags.data ? ["data"] : [], "application", "name"];
  if (flags.numberInFile) columns.push("numberInFile");
  let started = false;
  return (batch) => {
    if (!started) stdout.line(csvLine(columns));
    started = true;
    for (const packet of batch) {
      const record = recordOf(packet, flags);
      record.comments = (record.comments as string[]).join("; ") || null;
      // As text, a time before 1970 would be taken for a formula.
      record.timestampNs = packet.timestampNs;
      stdout.line(csvLine(columns.map((name) => record[name] as CsvValue)));
    }
  };
}

function tablePrinter({ deep, many, data }: Flags, timeText: (ns: bigint | null) => string): Printer {
  const titles = [">Packet", "Time", "Interface", "Protocol", "Source", "Destination", ">Length", "Info", "Comment"];
  const table = new Table(many ? [...titles, "File"] : titles);
  const options = { deep };
  const labelOf = rememberingLast(({ name }: CaptureInterface) => ` ${visible(name ?? "").slice(0, 16)}`.trimEnd());
  const fileText = rememberingLast((file: string | undefined) => visible(file ?? ""));
  const write = (packet: Packet, cells: Cells): void => {
    const { capturedLength, originalLength } = packet;
    const summary = summaryOf(packet, options),
      { protocol, source, sourcePort, destination, destinationPort } = summary;
    cells.number(packet.number).end().time(packet.timestampNs, timeText).end();
    cells.number(packet.section).text("/").number(packet.interfaceId).text(labelOf(packet.interface)).end();
    cells.text(protocol).end();
    writeEndpoint(cells, source, sourcePort);
    writeEndpoint(cells, destination, destinationPort);
    cells.number(capturedLength);
    if (capturedLength !== originalLength) cells.text("/").number(originalLength);
    cells.end();
    const { application, name, message, info } = packetTextOf(packet, summary, deep);
    if (application && !message?.startsWith("HTTP/")) cells.text(application).text(name || message ? " " : "");
    if (name) cells.text(name).text(message ? " " : "");
    if (message) cells.text(message);
    if (application && info) cells.text(", ");
    cells.text(info).end().text(packet.options.length === 0 ? "" : visible(packet.comments.join("; "))).end();
    if (many) cells.text(fileText(packet.file)).end();
  };
  if (!data) return (batch) => table.printEach(batch, write);
  return (batch) => table.print(batch.map((packet) => rowOf(packet, write)), (at) => printData(batch[at]!));
}

/** Calls `textOf` only when its argument differs from the last. */
function rememberingLast<Key>(textOf: (key: Key) => string): (key: Key) => string {
  let last: Key, text: string | undefined;
  return (key) => text !== undefined && key === last ? text : text = textOf(last = key);
}

function printData(packet: Packet): void {
  for (const line of hexDump(packet.data)) stdout.line(`    ${line}`);
}
