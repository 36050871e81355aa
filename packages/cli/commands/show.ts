import type { Command } from "commander";
import { type Block, blockRecord, type Packet } from "@capseek/codec";
import { layersOf } from "@capseek/dissect";
import { applicationOf } from "@capseek/protocols/packet";
import type { Capture } from "@capseek/reader";
import { parsed, position } from "../arguments.ts";
import { blockName, interfaceName, optionFields } from "../text/describe.ts";
import { formatValue, hexDump, spaced, visible } from "../text/format.ts";
import { INPUT_HELP, type InputFlags, reading, splitLast, withCapture } from "../input.ts";
import { outOfRange, timeFormatterOf, zoned, type ZoneFlags } from "../selection.ts";
import { printFields, Table } from "../text/table.ts";
import { stdout } from "../terminal.ts";

/** Adds `show`. */
export function define(program: Command): void {
  const command = program.command("show")
    .argument("<input...>", `${INPUT_HELP}. Then N, the packet's number; -1 is the last`)
    .usage("[options] <input...> <n>")
    .option("--block", "N is a block number");
  reading(zoned(command), ["capseek show huge.pcapng 3000000", "capseek show huge.pcapng 2 --block"]).action(run);
}

function run(words: string[], flags: InputFlags & ZoneFlags & { block?: boolean }): Promise<void> {
  const [inputs, last] = splitLast(words, "N");
  const number = parsed("N", last, position);
  return withCapture(inputs, flags, (capture) => (flags.block ? showBlock : showPacket)(capture, number, flags));
}

async function showPacket(capture: Capture, number: number, flags: InputFlags & ZoneFlags): Promise<void> {
  const packet = capture.seekable ? await capture.packet(number) : await packetOfStream(capture, number);
  if (!packet) throw await outOfRange(capture, "packet", number);
  const { blockNumber, offset, options, data } = packet;
  const layers = layersOf(packet);
  if (flags.json) return stdout.json({ ...packet.toJSON(), layers, ...applicationOf(packet) });
  stdout.line(`Packet ${packet.number}: block ${blockNumber} at offset ${offset}, section ${packet.section}`);
  printFields([...packetFields(packet, await timeFormatterOf(flags)), ...optionFields(options)], "  ");
  stdout.line();
  const rows = layers.map((
    layer,
  ) => [layer.offset.toString(16).padStart(4, "0"), String(layer.length), layer.name, visible(layer.summary)]);
  new Table([">Offset", ">Length", "Layer", "Content"]).print(rows);
  printDump(data);
}

/** Going through all packets spares the warning that an empty selection gives, since the error says more. */
async function packetOfStream(capture: Capture, number: number): Promise<Packet | undefined> {
  if (number < 0) return await capture.packet(number);
  for await (const batch of capture.batches()) {
    if (batch.at(-1)!.number >= number) return batch[number - batch[0]!.number];
  }
  return undefined;
}

function fileField({ file }: { file?: string }): [string, string][] {
  return file === undefined ? [] : [["file", file]];
}

function packetFields(packet: Packet, timeText: (ns: bigint | null) => string): [string, string][] {
  const named = Object.entries(applicationOf(packet)).filter(([, value]) => value !== null);
  return [
    ...fileField(packet),
    ["time", packet.timestampNs === null ? "none (a Simple Packet)" : timeText(packet.timestampNs)],
    ["interface", interfaceName(packet.interface)],
    ["length", `${packet.capturedLength} bytes captured of ${packet.originalLength}`],
    ...named,
  ];
}

async function showBlock(capture: Capture, number: number, { json }: InputFlags): Promise<void> {
  const block = capture.seekable
    ? await capture.block(number)
    : (await capture.blocks({ from: number, to: number }).next()).value;
  if (!block) throw await outOfRange(capture, "block", number);
  if (json) return stdout.json(block);
  const { offset, length, section, byteOrder } = block;
  stdout.line(`Block ${block.number}: ${blockName(block)}, ${length} bytes at offset ${offset}, section ${section}`);
  printFields([
    ...fileField(block),
    ["byte order", `${byteOrder}-endian`],
    ...ownFields(block),
    ...optionFields(block.options),
  ], "  ");
  printDump(block.bytes);
}

/** The fields of the block's type. A list gets a line for each item, and data is left to the dump. */
function ownFields(block: Block): [string, string][] {
  const elsewhere = new Set([...Object.keys(blockRecord(block)), "byteOrder", "options"]);
  return Object.entries(block).filter(([key]) => !elsewhere.has(key)).flatMap(([key, value]) =>
    (Array.isArray(value) ? value : [value]).map((item): [string, string] => [
      spaced(key),
      item instanceof Uint8Array ? `${item.length} bytes` : formatValue(item),
    ])
  );
}

function printDump(bytes: Uint8Array): void {
  stdout.line();
  for (const line of hexDump(bytes)) stdout.line(line);
}
