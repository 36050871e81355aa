import { linkTypeName, type Packet, packetsOf, toBase64 } from "@capseek/codec";
import { endpointText, formatValue, spaced, visible } from "@capseek/codec/text";
import { layersOf, summaryOf } from "@capseek/dissect";
import { select } from "@capseek/reader";
import type { PacketDetails, Row } from "../protocol.ts";
import type { Snapshot } from "./session.ts";

/** The hex dump shows no more than this. */
const MOST_BYTES = 65_536;
const MOST_COMMENT_IN_ROW = 200;

/** Packets that lie further apart than this, on average, are fetched one by one and not with their runs. */
const SPARSE = 32;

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
  const { protocol, source, sourcePort, destination, destinationPort, info } = summaryOf(packet, { deep });
  return {
    number: packet.number,
    timeNs: packet.timestampNs?.toString() ?? null,
    protocol,
    source: source === null ? "" : endpointText(source, sourcePort),
    destination: destination === null ? "" : endpointText(destination, destinationPort),
    length: packet.originalLength,
    info,
    comment: visible(packet.comments.join("; ").slice(0, MOST_COMMENT_IN_ROW)),
  };
}

/** All that the packet pane shows, but for tshark's tree. */
export function detailsOf(packet: Packet): PacketDetails {
  const { number, file, section, interfaceId, capturedLength, originalLength, blockNumber, offset } = packet;
  const cut = capturedLength === originalLength ? "" : `, of which ${capturedLength} were captured`;
  const named = packet.interface.name === undefined ? "" : ` (${packet.interface.name})`;
  const facts: [string, string][] = [
    ["Length", `${originalLength} bytes${cut}`],
    ["Interface", `${interfaceId}${named} of section ${section}, ${linkTypeName(packet.linkType)}`],
    ["Place", `block ${blockNumber} at offset ${offset}${file === undefined ? "" : ` of ${file}`}`],
    ...packet.options.filter(({ name }) => name !== "comment")
      .map(({ name, value }): [string, string] => [spaced(name), formatValue(value)]),
  ];
  return {
    number,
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
