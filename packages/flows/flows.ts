import { endpointText, plural, unmatchedText } from "@capseek/codec/text";
import { describeKey, type Endpoints, orient, reverse } from "@capseek/dissect";
import { type Capture, type Reader, type Selection, selectsBeyond } from "@capseek/reader";
import {
  byNumber,
  clearSpan,
  type Heading,
  listTable,
  type PlaceInFiles,
  RecordClock,
  Records,
  type RecordSink,
  type Table,
  type TableQuery,
  timeAt,
  widenSpan,
} from "@capseek/tables";
import {
  BY_KEY,
  BYTES,
  EARLIEST,
  FIRST,
  FLOW_ORDERS,
  FLOW_WIDTH,
  keyAt,
  LATEST,
  PACKETS,
  REVERSE_BYTES,
  REVERSE_PACKETS,
  setKey,
} from "./flow_record.ts";
import { flowSegments } from "./index/flow_index.ts";
import type { SegmentReader } from "./index/segment.ts";
import { visitKeys } from "./select/selected_keys.ts";
import { addCounts, type UnmatchedCounts } from "./unmatched_counts.ts";

/** One protocol between two addresses and ports, in both directions. Its source is the sender of its first packet. */
export interface Flow extends Endpoints, PlaceInFiles {
  /** That of its first selected packet; the `flow` selection takes it. */
  readonly number: number;
  /** In both directions. */
  readonly packetCount: number;
  /** The sum of the packets' original lengths. */
  readonly bytes: number;
  /** The earliest packet's time in nanoseconds since 1970; `null` if none has a time. */
  readonly earliestNs: bigint | null;
  /** The latest packet's time, likewise. */
  readonly latestNs: bigint | null;
}

/** Which packets to count, which of their flows to list, and in what order. */
export interface FlowQuery extends Selection {
  /** By default "number". Packets, bytes and duration sort largest first. */
  readonly sort?: "number" | "packets" | "bytes" | "duration" | "earliest" | "latest";
  /** Turn the order round. */
  readonly reverse?: boolean;
  /** Stop after this many flows. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
  /** Called before the first flow. */
  readonly onTotals?: (totals: UnmatchedCounts & { readonly flowCount: number }) => void;
}

/** A flow with what each of its ends sent. */
type FlowRow = Flow & Partial<Record<`${"source" | "destination"}${"Packets" | "Bytes"}`, number>>;

const SOURCE: Heading<FlowRow> = {
  title: "Source",
  key: "source",
  value: (it) => endpointText(it.source, it.sourcePort),
};
const DESTINATION: Heading<FlowRow> = {
  title: "Destination",
  key: "destination",
  value: (it) => endpointText(it.destination, it.destinationPort),
};
const PROTOCOL: Heading<FlowRow> = { title: "Protocol", key: "protocol" };
const TOTALS: Heading<FlowRow>[] = [
  { title: "Packets", key: "packetCount", sort: "packets" },
  { title: "Bytes", key: "bytes", sort: "bytes" },
];

export const FLOWS: Table<FlowRow> = {
  name: "flows",
  noun: "flow",
  columns: {
    number: "integer",
    protocol: "protocol",
    source: "address",
    sourcePort: "port",
    destination: "address",
    destinationPort: "port",
    packetCount: "integer",
    bytes: "bytes",
    earliestNs: "time",
    latestNs: "time",
  },
  extraColumns: {
    sourcePackets: "integer",
    sourceBytes: "bytes",
    destinationPackets: "integer",
    destinationBytes: "bytes",
  },
  revision: 1,
  layout: { width: FLOW_WIDTH },
  groupBy: {
    ...BY_KEY,
    merge(into, at, from, fromAt) {
      if (from[fromAt + FIRST]! < into[at + FIRST]!) into[at + FIRST] = from[fromAt + FIRST]!;
      into[at + PACKETS]! += from[fromAt + PACKETS]!;
      into[at + BYTES]! += from[fromAt + BYTES]!;
      into[at + REVERSE_PACKETS]! += from[fromAt + REVERSE_PACKETS]!;
      into[at + REVERSE_BYTES]! += from[fromAt + REVERSE_BYTES]!;
      widenSpan(into, at + EARLIEST, from, fromAt + EARLIEST);
    },
  },
  orders: FLOW_ORDERS,
  tiebreak: byNumber(FIRST),
  collect: (reader, query, groups) =>
    (query.deep || selectsBeyond(query) ? addPackets : addSegments)(reader, query, groups),
  rowAt(records, at, { withExtraColumns }) {
    const { numbers } = records, key = keyAt(records, at), isReversed = numbers[at + FIRST]! % 2 === 1;
    if (isReversed) reverse(key);
    const { protocol, source, sourcePort, destination, destinationPort } = describeKey(key);
    const row: FlowRow = {
      number: Math.floor(numbers[at + FIRST]! / 2),
      protocol,
      source,
      sourcePort,
      destination,
      destinationPort,
      packetCount: numbers[at + PACKETS]!,
      bytes: numbers[at + BYTES]!,
      earliestNs: timeAt(numbers, at + EARLIEST),
      latestNs: timeAt(numbers, at + LATEST),
    };
    if (!withExtraColumns) return row;
    row.sourcePackets = isReversed ? numbers[at + REVERSE_PACKETS]! : row.packetCount - numbers[at + REVERSE_PACKETS]!;
    row.sourceBytes = isReversed ? numbers[at + REVERSE_BYTES]! : row.bytes - numbers[at + REVERSE_BYTES]!;
    row.destinationPackets = row.packetCount - row.sourcePackets;
    row.destinationBytes = row.bytes - row.sourceBytes;
    return row;
  },
  selectionOf: (it, numbersMove) =>
    numbersMove
      ? {
        host: { all: [endpointText(it.source, it.sourcePort), endpointText(it.destination, it.destinationPort)] },
        protocol: it.protocol,
      }
      : { flow: it.number },
  command: {
    headings: [
      { title: "Flow", key: "number" },
      PROTOCOL,
      SOURCE,
      DESTINATION,
      ...TOTALS,
      { title: "Earliest", key: "earliestNs" },
      { title: "Latest", key: "latestNs" },
    ],
    sortHelp: "packets, bytes and duration sort largest first",
    examples: [
      "capseek flows huge.pcapng --sort bytes --count 10",
      "capseek flows huge.pcapng --host 10.0.0.7 --last 5m --csv",
      "capseek slice huge.pcapng --flow 47 -o one.pcapng",
    ],
    footer: (totals) => `${plural(totals.rowCount, "flow")}; ${unmatchedText(totals)}`,
  },
  page: {
    under: "connections",
    route: "conversations",
    defaultOrder: "bytes",
    headings: [SOURCE, DESTINATION, PROTOCOL, ...TOTALS],
  },
};

/** Sums the flow index up. Where directions are wanted and an earlier release stored none, the packets are read. */
async function addSegments(reader: Reader, query: TableQuery, groups: RecordSink): Promise<UnmatchedCounts> {
  const counts = { shortPackets: 0, nonIpPackets: 0 }, unread: { from: number; to?: number }[] = [];
  for await (const segment of flowSegments(reader, query.signal)) {
    if (unread.length > 0) unread.at(-1)!.to ??= segment.firstPacket - 1;
    if (query.withExtraColumns && !segment.hasDirections) unread.push({ from: segment.firstPacket });
    else {
      addCounts(counts, segment.header);
      addRecords(segment, groups);
    }
  }
  const packets = unread.filter(({ from, to = from }) => from <= to);
  if (packets.length > 0) addCounts(counts, await addPackets(reader, { packets, signal: query.signal }, groups));
  return counts;
}

function addRecords(segment: SegmentReader, groups: RecordSink): void {
  const record = new Records(FLOWS.layout, 1);
  while (segment.next()) {
    if (segment.inner) continue;
    setKey(record, segment.key);
    segment.readTotals(record.numbers);
    groups.add(record, 0);
  }
}

async function addPackets(reader: Reader, query: TableQuery, groups: RecordSink): Promise<UnmatchedCounts> {
  const record = new Records(FLOWS.layout, 1), { numbers } = record;
  let clock: RecordClock | undefined;
  const { cutBeforePorts, shortPackets, nonIpPackets } = await visitKeys(reader, query, (key, fields, index) => {
    setKey(record, key);
    const reversed = orient(record.words) ? 1 : 0;
    numbers[FIRST] = fields.run.packetNumberOf(index) * 2 + reversed;
    numbers[PACKETS] = 1;
    numbers[BYTES] = fields.originalLength;
    numbers[REVERSE_PACKETS] = reversed;
    numbers[REVERSE_BYTES] = reversed * fields.originalLength;
    if (fields.hasTime) {
      if (!clock?.agreesWith(fields.interface)) clock = new RecordClock(fields.interface);
      clock.put(numbers, EARLIEST, fields.ticksHigh, fields.ticksLow);
      numbers[LATEST] = numbers[EARLIEST]!;
      numbers[LATEST + 1] = numbers[EARLIEST + 1]!;
    } else clearSpan(numbers, EARLIEST);
    groups.add(record, 0);
  });
  return { shortPackets: shortPackets + cutBeforePorts, nonIpPackets };
}

/** A capture's conversations. */
export function flows(capture: Capture<unknown>, query: FlowQuery = {}): AsyncGenerator<Flow, void> {
  return listTable(
    capture,
    FLOWS,
    query,
    { onTotals: ({ rowCount, ...counts }) => query?.onTotals?.({ ...counts, flowCount: rowCount }) },
  );
}
