import { type Command, Option } from "commander";
import { follow, openForReading } from "@capseek/capseek/read";
import { type Packet, packetRecord, type Warning, type WarningListener } from "@capseek/codec";
import { summaryOf } from "@capseek/dissect";
import { namesMany } from "@capseek/handlers";
import { wholeNumber } from "../arguments.ts";
import { endpointText } from "../describe.ts";
import { hexDump, toBase64, visible } from "../format.ts";
import { captureOf, INPUT_HELP, type InputFlags, reading, readOptions } from "../input.ts";
import { checkInRange, selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../selection.ts";
import { Table } from "../table.ts";
import { stdout } from "../terminal.ts";

interface Flags extends InputFlags, SelectionFlags {
  readonly count?: number;
  readonly reverse?: boolean;
  readonly data?: boolean;
  readonly follow?: boolean;
  /** Not a flag: whether the inputs stand for many files. */
  readonly many?: boolean;
}

/** Adds `packets`. */
export function define(program: Command): void {
  const command = program.command("packets")
    .description("List packets")
    .argument("<input...>", INPUT_HELP)
    .option("-c, --count <n>", "stop after this many", wholeNumber(0))
    .option("--reverse", "walk backwards")
    .addOption(new Option("--follow", "wait for more as the file grows, and across rotation").conflicts("reverse"))
    .option("--data", "add each packet's bytes: a hex dump, or base64 with --json");
  reading(selecting(command), [
    "capseek packets huge.pcapng --reverse --count 10",
    "capseek packets huge.pcapng --since 2026-03-01T12:00:00Z --until 2026-03-01T12:00:05Z",
    "capseek packets huge.pcapng --packets 3000000-3000100 --json --data",
    "capseek packets huge.pcapng --host 10.0.0.7 --port 80,443 --deep --since 14:03 --tz Europe/Berlin",
    "capseek packets rotated/ --host 10.0.0.7 --last 5m",
    "tcpdump -i lo -U -w - | capseek packets -",
  ]).action(run);
}

async function run(inputs: string[], flags: Flags): Promise<void> {
  const selection = selectionOf(flags);
  const limit = flags.count;
  const input = captureOf(inputs);
  flags = { ...flags, many: namesMany(input) };
  if (flags.follow && !inputs.includes("-")) {
    return void await list(
      singly(follow(input as string | string[], { ...readOptions(flags), ...selection, limit, waitForFile: true })),
      flags,
    );
  }
  // A number that is out of range is an error, and says all that the warning about an empty result would.
  let noMatch: Warning | undefined;
  const options = readOptions(flags);
  const onWarning: WarningListener = (warning) =>
    warning.code === "NO_MATCH" ? noMatch = warning : options.onWarning!(warning);
  await using capture = await openForReading(input, { ...options, onWarning });
  await list(capture.batches({ ...selection, limit, reverse: flags.reverse, reuseBuffer: true }), flags);
  if (!noMatch) return;
  await checkInRange(capture, selection);
  options.onWarning!(noMatch);
}

async function* singly(packets: AsyncIterable<Packet>): AsyncGenerator<Packet[], void> {
  for await (const packet of packets) yield [packet];
}

/** Prints each batch as it comes, and returns how many packets there were. */
async function list(batches: AsyncIterable<readonly Packet[]>, flags: Flags): Promise<number> {
  const table = new Table([
    ">Packet",
    "Time",
    "Interface",
    "Protocol",
    "Source",
    "Destination",
    ">Length",
    "Info",
    "Comment",
    ...flags.many ? ["File"] : [],
  ]);
  const timeText = await timeFormatterOf(flags);
  let count = 0;
  for await (const batch of batches) {
    count += batch.length;
    if (flags.json) batch.forEach((packet) => printJson(packet, flags));
    else {table.print(
        batch.map((packet) => row(packet, timeText, flags)),
        flags.data ? (at) => printData(batch[at]!) : undefined,
      );}
    stdout.flush();
  }
  return count;
}

/** The record holds no text from the capture, so it can skip the slower general encoder. */
function printJson(packet: Packet, flags: Flags): void {
  const record = packetRecord(packet);
  if (flags.data) record.data = toBase64(packet.data);
  stdout.line(JSON.stringify(record));
}

function printData(packet: Packet): void {
  for (const line of hexDump(packet.data)) stdout.line(`    ${line}`);
}

function row(packet: Packet, timeText: (ns: bigint | null) => string, { deep }: Flags): string[] {
  const { capturedLength, originalLength } = packet;
  const { protocol, source, sourcePort, destination, destinationPort, info } = summaryOf(packet, { deep });
  return [
    String(packet.number),
    timeText(packet.timestampNs),
    `${packet.section}/${packet.interfaceId} ${visible(packet.interface.name ?? "").slice(0, 16)}`.trimEnd(),
    protocol,
    source === null ? "" : endpointText(source, sourcePort),
    destination === null ? "" : endpointText(destination, destinationPort),
    capturedLength === originalLength ? String(capturedLength) : `${capturedLength}/${originalLength}`,
    info ?? "",
    visible(packet.comments.join("; ")),
    ...packet.file === undefined ? [] : [visible(packet.file)],
  ];
}
