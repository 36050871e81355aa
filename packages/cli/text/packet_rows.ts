/** A packet as a line of `packets`. It touches no terminal, so that other threads can use it. */
import { type CaptureInterface, type Packet, packetRecord } from "@capseek/codec";
import { summaryOf } from "@capseek/dissect";
import { applicationOf } from "@capseek/protocols/packet";
import type { OutputJob } from "@capseek/reader";
import { packetTextOf } from "@capseek/schema/packet_text";
import { csvLine, type CsvValue } from "./csv.ts";
import { writeEndpoint } from "./describe.ts";
import { toBase64, visible } from "./format.ts";
import type { Cells, Columns, TimeFormatter } from "./line_buffer.ts";

/** What the lines look like. */
export interface Style {
  readonly csv?: boolean;
  readonly data?: boolean;
  readonly deep?: boolean;
  readonly tz?: string;
  /** Whether the inputs stand for many files. */
  readonly many?: boolean;
  /** Among many files, a packet's number in its own. */
  readonly numberInFile?: (packet: number) => number;
}

/** The job of printing packets: as text in these columns, or without them as JSON or CSV. */
export interface PrintJob extends OutputJob {
  readonly name: "print";
  readonly style: Style;
  readonly columns?: Columns;
}

// deno-fmt-ignore
const CSV_COLUMNS = [
  "number", "section", "interfaceId", "linkType", "timestampNs", "capturedLength", "originalLength", "protocol",
  "source", "sourcePort", "destination", "destinationPort", "info", "comments",
];

function recordOf(packet: Packet, style: Style): Record<string, CsvValue | readonly string[]> {
  const record: Record<string, CsvValue | readonly string[]> = packetRecord(packet);
  const summary = summaryOf(packet, style);
  record.protocol = summary.protocol;
  record.source = summary.source;
  record.sourcePort = summary.sourcePort;
  record.destination = summary.destination;
  record.destinationPort = summary.destinationPort;
  record.info = summary.info || null;
  record.comments = packet.comments;
  if (style.data) record.data = toBase64(packet.data);
  const { application, name } = applicationOf(packet, style);
  record.application = application;
  record.name = name;
  if (style.numberInFile) record.numberInFile = style.numberInFile(packet.number);
  return record;
}

/** The header of the CSV. */
export function csvColumns({ many, data, numberInFile }: Style): string[] {
  const columns = [...CSV_COLUMNS, ...many ? ["file"] : [], ...data ? ["data"] : [], "application", "name"];
  return numberInFile ? [...columns, "numberInFile"] : columns;
}

/** What makes a packet's line of JSON or CSV. */
export function recordLine(style: Style): (packet: Packet) => string {
  if (!style.csv) return (packet) => visible(JSON.stringify(recordOf(packet, style)));
  const columns = csvColumns(style);
  return (packet) => {
    const record = recordOf(packet, style);
    record.comments = (record.comments as string[]).join("; ") || null;
    // As text, a time before 1970 would be taken for a formula.
    record.timestampNs = packet.timestampNs;
    return csvLine(columns.map((name) => record[name] as CsvValue));
  };
}

/** The titles of the text's columns. */
export function titlesOf({ many }: Style): string[] {
  const titles = [">Packet", "Time", "Interface", "Protocol", "Source", "Destination", ">Length", "Info", "Comment"];
  return many ? [...titles, "File"] : titles;
}

/** What writes a packet's cells in those. */
export function cellsWriter({ deep, many }: Style, timeText: TimeFormatter): (packet: Packet, cells: Cells) => void {
  const options = { deep };
  const labelOf = rememberingLast(({ name }: CaptureInterface) => ` ${visible(name ?? "").slice(0, 16)}`.trimEnd());
  const fileText = rememberingLast((file: string | undefined) => visible(file ?? ""));
  return (packet, cells) => {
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
}

/** Calls `textOf` only when its argument differs from the last. */
function rememberingLast<Key>(textOf: (key: Key) => string): (key: Key) => string {
  let last: Key, text: string | undefined;
  return (key) => text !== undefined && key === last ? text : text = textOf(last = key);
}
