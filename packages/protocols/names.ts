import type { Capture, Reader, Selection } from "@capseek/reader";
import {
  clearSpan,
  type Compare,
  Gathering,
  listTable,
  type PlaceInFiles,
  type RecordSink,
  type Table,
  type TableQuery,
  timeAt,
  widenSpan,
} from "@capseek/tables";
import { spelledExactly } from "./domains.ts";
import { DOT, LONGEST_NAME_BYTES, type NameKind } from "./analyzers/message.ts";
import { counts, MessageColumn, MessageText, NAME_KINDS } from "./rows/message_row.ts";
import { EARLIEST as TIME, FIRST as PACKET, type Row } from "./rows/row.ts";
import { RowSelection } from "./rows/selection.ts";

/** A name, and how often one protocol has asked for it. */
export interface NameCount extends PlaceInFiles {
  /** In lower case, without a port or a final dot. Bytes that cannot be shown are spelled as in a zone file. */
  readonly name: string;
  /** For DNS, only questions count. */
  readonly kind: NameKind;
  /** How many messages have it. A DNS answer repeats its question, and a TCP segment that is resent does not count. */
  readonly count: number;
  /** The packet in which the first of them starts; for QUIC, that which completes the name. */
  readonly firstPacket: number;
  /** The earliest message's time in nanoseconds since 1970; `null` if none has a time. */
  readonly earliestNs: bigint | null;
  /** The latest message's time, likewise. */
  readonly latestNs: bigint | null;
}

/** Which names to list, and in what order. A message counts if the packet that it starts in is selected. */
export interface NameQuery extends Selection {
  /** By default "first", the order of `firstPacket`. "count" sorts largest first, and "name" from the last label. */
  readonly sort?: "first" | "count" | "name";
  /** Turn the order round. */
  readonly reverse?: boolean;
  /** Stop after this many names. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

/** A record is these doubles, and the name as its text. */
const [KIND, COUNT, FIRST, EARLIEST, LATEST, WIDTH] = [0, 1, 2, 3, 5, 7];

const byKey: Compare = (a, aAt, b, bAt) =>
  a.numbers[aAt + KIND]! - b.numbers[bAt + KIND]! || a.compareText(aAt, b, bAt);

const byFirst: Compare = (a, aAt, b, bAt) => a.numbers[aAt + FIRST]! - b.numbers[bAt + FIRST]! || byKey(a, aAt, b, bAt);

/** Compares names label by label from the last, which keeps those of one domain together. */
const byDomain: Compare = (a, aAt, b, bAt) => {
  const aStart = a.textStart(aAt), bStart = b.textStart(bAt);
  let aEnd = a.textEnd(aAt), bEnd = b.textEnd(bAt);
  while (aEnd >= aStart && bEnd >= bStart) {
    const aLabel = labelStart(a.bytes, aStart, aEnd), bLabel = labelStart(b.bytes, bStart, bEnd);
    const shorter = Math.min(aEnd - aLabel, bEnd - bLabel);
    let difference = 0;
    for (let at = 0; difference === 0 && at < shorter; at++) difference = a.bytes[aLabel + at]! - b.bytes[bLabel + at]!;
    difference ||= aEnd - aLabel - (bEnd - bLabel);
    if (difference !== 0) return difference;
    aEnd = aLabel - 1;
    bEnd = bLabel - 1;
  }
  return aEnd - aStart - (bEnd - bStart) || byFirst(a, aAt, b, bAt);
};

/** Where the last label before `end` starts. */
function labelStart(bytes: Uint8Array, start: number, end: number): number {
  while (end > start && bytes[end - 1] !== DOT) end--;
  return end;
}

export const NAMES: Table<NameCount> = {
  name: "names",
  noun: "name",
  columns: {
    name: "text",
    kind: "text",
    count: "integer",
    firstPacket: "integer",
    earliestNs: "time",
    latestNs: "time",
  },
  layout: { width: WIDTH, textBytes: LONGEST_NAME_BYTES },
  groupBy: {
    hash: (records, at, seed) => records.hashText(at, seed + records.numbers[at + KIND]! | 0),
    compare: byKey,
    merge(into, at, from, fromAt) {
      into[at + COUNT]! += from[fromAt + COUNT]!;
      into[at + FIRST] = Math.min(into[at + FIRST]!, from[fromAt + FIRST]!);
      widenSpan(into, at + EARLIEST, from, fromAt + EARLIEST);
    },
  },
  // Each order settles its own ties, so that `reverse` turns those round too.
  orders: {
    first: { compare: byFirst },
    count: {
      compare: (a, aAt, b, bAt) => a.numbers[aAt + COUNT]! - b.numbers[bAt + COUNT]! || byFirst(b, bAt, a, aAt),
      descends: true,
    },
    name: { compare: byDomain },
  },
  tiebreak: byFirst,
  collect,
  rowAt: (records, at) => ({
    name: records.textAt(at),
    kind: NAME_KINDS[records.numbers[at + KIND]!]!,
    count: records.numbers[at + COUNT]!,
    firstPacket: records.numbers[at + FIRST]!,
    earliestNs: timeAt(records.numbers, at + EARLIEST),
    latestNs: timeAt(records.numbers, at + LATEST),
  }),
  selectionOf: ({ name }) => ({ name: spelledExactly(name) }),
  command: {
    headings: [
      { title: "First packet", key: "firstPacket" },
      { title: "Kind", key: "kind" },
      { title: "Count", key: "count" },
      { title: "Earliest", key: "earliestNs" },
      { title: "Latest", key: "latestNs" },
      { title: "Name", key: "name" },
    ],
    sortHelp: "count sorts largest first, and name by domain",
    examples: [
      "capseek names huge.pcapng --sort count --count 10",
      "capseek names huge.pcapng --host 10.0.0.7 --last 5m",
      "capseek slice huge.pcapng --name example.com -o example.pcapng",
    ],
    footer: ({ rowCount }) => rowCount === 0 ? "0 names" : undefined,
  },
  page: {
    under: "requests",
    defaultOrder: "count",
    headings: [
      { title: "Name", key: "name", sort: "name" },
      { title: "Seen in", key: "kind", value: ({ kind }) => kind.toUpperCase() },
      { title: "First seen", key: "earliestNs", sort: "first" },
      { title: "Count", key: "count", sort: "count" },
    ],
  },
};

/** Makes a record that counts one message, but for its name. */
function fill(numbers: Float64Array, message: Row): void {
  numbers[KIND] = message.get(MessageColumn.KIND);
  numbers[COUNT] = 1;
  numbers[FIRST] = message.get(PACKET);
  if (message.get(TIME) === Infinity) return clearSpan(numbers, EARLIEST);
  numbers[EARLIEST] = numbers[LATEST] = message.get(TIME);
  numbers[EARLIEST + 1] = numbers[LATEST + 1] = message.get(TIME + 1);
}

async function collect(reader: Reader, query: TableQuery, records: RecordSink): Promise<void> {
  await using selection = await RowSelection.open(reader, query, "messages");
  const groups = new Gathering(NAMES.layout, NAMES.groupBy!, records);
  let hasName = false, hasUncounted = false;
  const unseen = await selection.read({
    message(row) {
      const names = row.lines(MessageText.NAMES);
      hasUncounted ||= !counts(row) && names.length > 0;
      if (!counts(row)) return;
      fill(groups.numbers, row);
      for (let at = 0; at < names.length; at++) groups.add(row.get(MessageColumn.KIND), names[at]!);
      hasName ||= names.length > 0;
    },
  });
  groups.flush();
  if (hasName) return;
  const uncounted = "Names in resent bytes and in the bodies of requests do not count; `packets` shows them";
  selection.explainNone("No name was seen", [...unseen.hiddenNames().hints(), ...hasUncounted ? [uncounted] : []]);
}

/** The names that are asked for in DNS questions, TLS and QUIC hellos, HTTP/1 requests and SOCKS requests. */
export function names(capture: Capture<unknown>, query: NameQuery = {}): AsyncGenerator<NameCount, void> {
  return listTable(capture, NAMES, query);
}
