import { createHash } from "node:crypto";
import { CaptureError, invalid, linkTypeName, type Packet, PacketFields, packetsOf, toBase64 } from "@capseek/codec";
import { endpointText, formatValue, spaced, visible } from "@capseek/codec/text";
import { layersOf, summaryOf } from "@capseek/dissect";
import { resolveTimes, select } from "@capseek/reader";
import { packetTextOf } from "@capseek/schema/packet_text";
import { conversationOf } from "@capseek/tables";
import type { PacketDetails, Row } from "../protocol.ts";
import type { Snapshot } from "./session.ts";
import { searchFor } from "./tables.ts";

/** The hex dump shows no more than this. */
const MOST_BYTES = 65_536;
const MOST_COMMENT_IN_ROW = 200;

/** Packets that lie further apart than this, on average, are fetched one by one and not with their runs. */
const SPARSE = 32;

/** In a capture that is out of order, no more packets than this are compared for the earliest. */
const MOST_COMPARED = 100_000;

/** The earliest packet at or after a request's `time`, which is typed as for `--since`. */
export async function numberAt(
  { reader, summary }: Snapshot,
  query: URLSearchParams,
  signal: AbortSignal,
): Promise<number | undefined> {
  const { since = 0n } = await resolveTimes(reader, {
    since: query.get("time")!,
    timeZone: query.get("zone") ?? "UTC",
  });
  const { inTimeOrder, latestNs } = summary;
  // Out of order, the first such packet in the file may be much later, so ever wider windows are tried.
  for (
    let [from, width] = [since, 1n];
    latestNs !== null && from <= latestNs;
    [from, width] = [from + width, width * 16n]
  ) {
    const window = inTimeOrder ? { since, limit: 1 } : { since: from, until: from + width, limit: MOST_COMPARED };
    let earliest: { ns: bigint; number: number } | undefined;
    for await (const { run, indexes } of select(reader, { ...window, signal }, { reuseBuffer: true })) {
      const fields = indexes.length > 0 ? new PacketFields(run) : undefined;
      for (const index of indexes) {
        const ns = fields!.load(index).timestampNs!;
        if (!earliest || ns < earliest.ns) earliest = { ns, number: run.packetNumberOf(index) };
      }
    }
    if (earliest) return earliest.number;
  }
  return undefined;
}

/** What tells a packet from all others, whatever its number becomes as a ring's files go: its time, and a hash. */
function identityOf({ timestampNs, data }: Packet): string | undefined {
  if (timestampNs === null) return undefined;
  return `${timestampNs}.${createHash("sha256").update(data).digest("hex").slice(0, 8)}`;
}

/** The packet that has an identity. It is looked for at the number that it had, and then by its time. */
export async function packetWith({ capture }: Snapshot, identity: string, number: number): Promise<Packet> {
  const [, time] = /^(-?\d{1,30})\.\w+$/.exec(identity) ?? [];
  if (time === undefined) throw invalid(`Cannot use "${identity}" to find a packet`);
  const there = await capture.packet(number), since = BigInt(time);
  if (there && identityOf(there) === identity) return there;
  for await (const packet of capture.packets({ since, until: since + 1n })) {
    if (identityOf(packet) === identity) return packet;
  }
  throw new CaptureError("NOT_FOUND", "The chosen packet is no longer in the capture: its file has gone");
}

/** Some packets as rows of the list. Their numbers are in order. */
export async function rowsOf({ capture, reader }: Snapshot, numbers: number[], deep?: boolean): Promise<Row[]> {
  const rows: Row[] = [];
  if (numbers.length === 0) return rows;
  if (numbers.at(-1)! - numbers[0]! > SPARSE * numbers.length && !capture.compression) {
    for (const number of numbers) {
      const packet = await capture.packet(number);
      if (packet) rows.push(rowOf(packet, deep));
    }
    return rows;
  }
  for await (const { run, indexes } of select(reader, { packets: numbers }, { reuseBuffer: true })) {
    rows.push(...packetsOf(run, indexes).map((packet) => rowOf(packet, deep)));
  }
  return rows;
}

/** A packet as a row of the list. */
export function rowOf(packet: Packet, deep?: boolean): Row {
  const summary = summaryOf(packet, { deep }), { protocol, source, sourcePort, destination, destinationPort } = summary;
  const { application, name, message, info } = packetTextOf(packet, summary, deep);
  return {
    number: packet.number,
    timeNs: packet.timestampNs?.toString() ?? null,
    protocol,
    source: source === null ? "" : endpointText(source, sourcePort),
    destination: destination === null ? "" : endpointText(destination, destinationPort),
    length: packet.originalLength,
    info,
    application,
    name,
    message,
    comment: visible(packet.comments.join("; ").slice(0, MOST_COMMENT_IN_ROW)),
  };
}

/** All that the packet pane shows, but for tshark's tree. */
export function detailsOf(packet: Packet, numbersMove: boolean, deep?: boolean): PacketDetails {
  const { number, file, section, interfaceId, capturedLength, originalLength, blockNumber, offset } = packet;
  const cut = capturedLength === originalLength ? "" : `, of which ${capturedLength} were captured`;
  const name = packet.interface.name === undefined ? "" : ` (${packet.interface.name})`;
  const facts: [string, string][] = [
    ["Length", `${originalLength} bytes${cut}`],
    ["Interface", `${interfaceId}${name} of section ${section}, ${linkTypeName(packet.linkType)}`],
    ["Place", `block ${blockNumber} at offset ${offset}${file === undefined ? "" : ` of ${file}`}`],
    ...packet.options.filter(({ name }) => name !== "comment")
      .map(({ name, value }): [string, string] => [spaced(name), formatValue(value)]),
  ];
  const { source, destination } = rowOf(packet, deep), ends = [source, destination];
  const hasAddresses = source !== "" && summaryOf(packet).protocol !== "ARP";
  return {
    number,
    identity: numbersMove ? identityOf(packet) : undefined,
    conversation: hasAddresses
      ? searchFor(conversationOf({ number, timeNs: packet.timestampNs, ends }, numbersMove), [], deep)
      : undefined,
    timeNs: packet.timestampNs?.toString() ?? null,
    facts: facts.map(([label, value]) => [label, visible(value)]),
    comments: packet.comments.map((text) => text.split(/\r?\n/).map(visible).join("\n")),
    layers: layersOf(packet).map(({ name, summary, offset, length }) => ({
      text: summary ? `${name}, ${summary}` : name,
      offset,
      length,
    })),
    capturedLength,
    data: toBase64(packet.data.subarray(0, MOST_BYTES)),
  };
}
