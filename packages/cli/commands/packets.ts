import { type Command, Option } from "commander";
import { follow } from "@capseek/capseek/read";
import { formatTime, linkTypeName, type Packet, packetRecord } from "@capseek/codec";
import { endpointsOf } from "@capseek/dissect";
import { wholeNumber } from "../arguments.ts";
import { endpointText } from "../describe.ts";
import { hexDump, toBase64, visible } from "../format.ts";
import { type InputFlags, reading, readOptions, withCapture } from "../input.ts";
import { checkInRange, selecting, type SelectionFlags, selectionOf } from "../selection.ts";
import { Table } from "../table.ts";
import { stdout } from "../terminal.ts";

interface Flags extends InputFlags, SelectionFlags {
  readonly count?: number;
  readonly reverse?: boolean;
  readonly data?: boolean;
  readonly follow?: boolean;
}

/** Adds `packets`. */
export function define(program: Command): void {
  const command = program.command("packets")
    .description("List packets")
    .argument("<file>")
    .option("--count <n>", "stop after this many", wholeNumber(0))
    .option("--reverse", "walk backwards")
    .addOption(new Option("--follow", "wait for more as the file grows, and across rotation").conflicts("reverse"))
    .option("--data", "add each packet's bytes: a hex dump, or base64 with --json");
  reading(selecting(command), [
    "capseek packets huge.pcapng --reverse --count 10",
    "capseek packets huge.pcapng --since 2026-03-01T12:00:00Z --until 2026-03-01T12:00:05Z",
    "capseek packets huge.pcapng --packets 3000000-3000100 --json --data",
    "tcpdump -i lo -U -w - | capseek packets -",
  ]).action(run);
}

async function run(file: string, flags: Flags): Promise<void> {
  const selection = selectionOf(flags);
  const query = { ...selection, limit: flags.count, reverse: flags.reverse, reuseBuffer: true };
  if (flags.follow && file !== "-") {
    return void await list(singly(follow(file, { ...readOptions(flags), ...selection, limit: flags.count })), flags);
  }
  await withCapture(file, flags, async (capture) => {
    if (await list(capture.batches(query), flags) === 0 && flags.count !== 0) await checkInRange(capture, selection);
  });
}

async function* singly(packets: AsyncIterable<Packet>): AsyncGenerator<Packet[], void> {
  for await (const packet of packets) yield [packet];
}

/** Prints each batch as it comes, and returns how many packets there were. */
async function list(batches: AsyncIterable<readonly Packet[]>, flags: Flags): Promise<number> {
  const table = new Table([">Packet", "Time", "Interface", "Protocol", "Source", "Destination", ">Length", "Comment"]);
  let count = 0;
  for await (const batch of batches) {
    count += batch.length;
    if (flags.json) batch.forEach((packet) => printJson(packet, flags));
    else table.print(batch.map(row), flags.data ? (at) => printData(batch[at]!) : undefined);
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

function row(packet: Packet): string[] {
  const { capturedLength, originalLength } = packet;
  const ends = endpointsOf(packet);
  return [
    String(packet.number),
    formatTime(packet.timestampNs),
    `${packet.section}/${packet.interfaceId} ${visible(packet.interface.name ?? "").slice(0, 16)}`.trimEnd(),
    ends?.protocol ?? linkTypeName(packet.linkType),
    ends ? endpointText(ends.source, ends.sourcePort) : "",
    ends ? endpointText(ends.destination, ends.destinationPort) : "",
    capturedLength === originalLength ? String(capturedLength) : `${capturedLength}/${originalLength}`,
    visible(packet.comments.join("; ")),
  ];
}
