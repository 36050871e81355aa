import { type Capture, type Reader, seekableIf, type Selection, selectsBeyond } from "@capseek/reader";
import { type Origin, preselect, Tracker } from "@capseek/streams/internal";
import {
  clearSpan,
  type Compare,
  listTable,
  Records,
  type RecordSink,
  type Table,
  type TableQuery,
  timeAt,
  widenSpan,
} from "@capseek/tables";
import { spelledExactly } from "./domains.ts";
import { isCounted, nameDriver } from "./driver.ts";
import { hiddenIn, HiddenNames } from "./hidden.ts";
import { type Notes, notesOf } from "./notes.ts";
import { DOT, LONGEST_NAME_BYTES, type NameKind } from "./analyzers/message.ts";

/** A name, and how often one protocol has asked for it. */
export interface NameCount {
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

const KINDS: readonly NameKind[] = ["dns", "http", "quic", "socks", "tls"];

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
    kind: KINDS[records.numbers[at + KIND]!]!,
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
function fill({ numbers }: Records, kind: NameKind, { packet, timeHigh, timeLow }: Origin): void {
  numbers[KIND] = KINDS.indexOf(kind);
  numbers[COUNT] = 1;
  numbers[FIRST] = packet;
  if (timeHigh === Infinity) return clearSpan(numbers, EARLIEST);
  numbers[EARLIEST] = numbers[LATEST] = timeHigh;
  numbers[EARLIEST + 1] = numbers[LATEST + 1] = timeLow;
}

async function collect(given: Reader, query: TableQuery, records: RecordSink): Promise<void> {
  await using seekable = await seekableIf(selectsBeyond(query), given, query.signal);
  const { reader } = seekable;
  const { deep, signal } = query, { warn } = reader.context;
  const preselected = selectsBeyond(query)
    ? await preselect(reader, { ...query, leadsToConversations: true }, true)
    : undefined;
  if (preselected?.packets.isEmpty) return;
  const record = new Records(NAMES.layout, 1), hidden = new HiddenNames();
  let hasName = false, hasUncounted = false;
  const driver = nameDriver<true>((_, { kind, names }, origin, source) => {
    if (preselected?.packets.has(origin.packet) === false) return;
    hasUncounted ||= !isCounted(source) && names.length > 0;
    if (!isCounted(source)) return;
    fill(record, kind!, origin);
    for (const name of names) {
      record.setText(name);
      records.add(record, 0);
      hasName = true;
    }
  });
  const tracker = new Tracker<Notes<true>>(reader, {
    ...driver,
    packet: !preselected ? driver.packet : (conversation, segment) => {
      driver.packet(conversation, segment);
      if (preselected.packets.has(segment.packet)) notesOf(conversation).listener = true;
    },
    end(conversation) {
      if (!hasName && (!preselected || conversation.notes?.listener)) hidden.add(hiddenIn(conversation));
    },
  }, { deep, signal, flows: preselected?.flows });
  await tracker.run();
  const warning = !preselected && tracker.passedOver.listingWarning(), hints = hidden.hints();
  if (warning) warn(warning);
  if (hasUncounted) {
    hints.push("Names in resent bytes and in the bodies of requests do not count; `packets` shows them");
  }
  if (!hasName && hints.length > 0) {
    warn({ code: "NOT_EXAMINED", message: `No name was seen. ${hints.join(". ")}` });
  }
}

/**
 * The names that are asked for in DNS questions, TLS and QUIC hellos, HTTP/1 requests and SOCKS requests.
 *
 * @example Usage
 * ```ts
 * import { names, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const { name, kind, count } of names(capture, { sort: "count", limit: 3 })) console.log(name, kind, count);
 * ```
 */
export function names(capture: Capture<unknown>, query: NameQuery = {}): AsyncGenerator<NameCount, void> {
  return listTable(capture, NAMES, query);
}
