import { linkTypeName, type Packet, packetsOf, toBase64 } from "@capseek/codec";
import { endpointText, formatValue, spaced, visible } from "@capseek/codec/text";
import { endpointsOf, layersOf, summaryOf } from "@capseek/dissect";
import { select } from "@capseek/reader";
import { packetTextOf } from "@capseek/schema/packet_text";
import { conversationOf } from "@capseek/tables";
import type { PacketDetails, Row } from "../protocol.ts";
import { identityOf } from "./identity.ts";
import type { Snapshot } from "./session.ts";
import { searchFor } from "./tables.ts";

/** The hex dump shows no more than this. */
const MOST_BYTES = 65_536;
const MOST_COMMENT_IN_ROW = 200;

/** Packets that lie further apart than this, on average, are fetched one by one and not with their runs. */
const SPARSE = 32;

/** Some packets, whose numbers are in order. */
export async function packetsAt({ capture, reader }: Snapshot, numbers: number[]): Promise<Packet[]> {
  const packets: Packet[] = [];
  if (numbers.length === 0) return packets;
  if (numbers.at(-1)! - numbers[0]! > SPARSE * numbers.length && !capture.compression) {
    for (const number of numbers) {
      const packet = await capture.packet(number);
      if (packet) packets.push(packet);
    }
    return packets;
  }
  for await (const { run, indexes } of select(reader, { packets: numbers })) packets.push(...packetsOf(run, indexes));
  return packets;
}

/** The same as rows of the list. A row's position tells its packet, so they end before one whose file has gone. */
export async function rowsOf(snapshot: Snapshot, numbers: number[], deep?: boolean): Promise<Row[]> {
  const packets = await packetsAt(snapshot, numbers).catch((error) =>
    error.code === "CHANGED" ? [] : Promise.reject(error)
  );
  return packets.filter(({ number }, at) => number === numbers[at]).map((packet) => rowOf(packet, deep));
}

/** A packet as a row of the list. */
export function rowOf(packet: Packet, deep?: boolean): Row {
  const summary = summaryOf(packet, { deep }), { protocol, source, sourcePort, destination, destinationPort } = summary;
  const { application, name, message, info } = packetTextOf(packet, summary, deep);
  return {
    number: packet.number,
    identity: identityOf(packet),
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
    ["Place", file === undefined ? `block ${blockNumber} at offset ${offset}` : `offset ${offset} of ${file}`],
    ...packet.options.filter(({ name }) => name !== "comment")
      .map(({ name, value }): [string, string] => [spaced(name), formatValue(value)]),
  ];
  const { source, destination } = rowOf(packet, deep), ends = [source, destination];
  const { protocol, sourcePort } = endpointsOf(packet, { deep }) ?? {};
  const hasAddresses = source !== "" && summaryOf(packet).protocol !== "ARP";
  return {
    number,
    identity: identityOf(packet),
    conversation: hasAddresses
      ? searchFor(
        conversationOf({
          number,
          timeNs: packet.timestampNs,
          ends,
          protocol: sourcePort === null ? protocol : undefined,
        }, numbersMove),
        [],
        deep,
      )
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
