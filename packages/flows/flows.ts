import { withJson } from "@capseek/codec";
import { describeKey, type Endpoints, orient, reverse } from "@capseek/dissect";
import { type Capture, type Reader, type Selection, selectsBeyond } from "@capseek/reader";
import { flowSegments } from "./index/flow_index.ts";
import {
  BYTES,
  clearTimes,
  EARLIEST,
  FIRST,
  FLOW_ORDERS,
  FLOW_WIDTH,
  LATEST,
  mergeFlows,
  PACKETS,
  RowClock,
  timeAt,
} from "./flow_row.ts";
import { Rows } from "./rows.ts";
import type { SegmentReader } from "./index/segment.ts";
import { visitKeys } from "./select/selected_keys.ts";
import { type Aggregation, listAggregated, type RowSink } from "./aggregation.ts";
import { addCounts, type UnmatchedCounts } from "./unmatched_counts.ts";

/** One protocol between two addresses and ports, in both directions. Its source is the sender of its first packet. */
export interface Flow extends Endpoints {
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

/** How packets are summed into flows. */
export const FLOWS: Aggregation<Flow> = {
  name: "flows",
  width: FLOW_WIDTH,
  merge: mergeFlows,
  orders: FLOW_ORDERS,
  collect: (reader, query, groups) =>
    query.deep || selectsBeyond(query) ? addPackets(reader, query, groups) : addSegments(reader, query.signal, groups),
  itemAt(rows, at) {
    const { numbers } = rows, key = rows.keyAt(at), first = numbers[at + FIRST]!;
    if (first % 2 === 1) reverse(key);
    const { protocol, source, sourcePort, destination, destinationPort } = describeKey(key);
    return withJson({
      number: Math.floor(first / 2),
      protocol,
      source,
      sourcePort,
      destination,
      destinationPort,
      packetCount: numbers[at + PACKETS]!,
      bytes: numbers[at + BYTES]!,
      earliestNs: timeAt(numbers, at + EARLIEST),
      latestNs: timeAt(numbers, at + LATEST),
    });
  },
};

async function addSegments(
  reader: Reader,
  signal: AbortSignal | undefined,
  groups: RowSink,
): Promise<UnmatchedCounts> {
  const counts = { shortPackets: 0, nonIpPackets: 0 };
  for await (const segment of flowSegments(reader, signal)) {
    addCounts(counts, segment.header);
    addRecords(segment, groups);
  }
  return counts;
}

function addRecords(segment: SegmentReader, groups: RowSink): void {
  const row = new Rows(FLOW_WIDTH, 1);
  while (segment.next()) {
    if (segment.inner) continue;
    row.setKey(segment.key);
    segment.readTotals(row.numbers);
    groups.add(row, 0);
  }
}

async function addPackets(
  reader: Reader,
  query: Selection & { signal?: AbortSignal },
  groups: RowSink,
): Promise<UnmatchedCounts> {
  const row = new Rows(FLOW_WIDTH, 1), { numbers } = row;
  let clock: RowClock | undefined;
  const { cutBeforePorts, shortPackets, nonIpPackets } = await visitKeys(reader, query, (key, fields, index) => {
    row.setKey(key);
    numbers[FIRST] = fields.run.packetNumberOf(index) * 2 + (orient(row.words) ? 1 : 0);
    numbers[PACKETS] = 1;
    numbers[BYTES] = fields.originalLength;
    if (fields.hasTime) {
      if (!clock?.agreesWith(fields.interface)) clock = new RowClock(fields.interface);
      clock.put(numbers, EARLIEST, fields.ticksHigh, fields.ticksLow);
      numbers[LATEST] = numbers[EARLIEST]!;
      numbers[LATEST + 1] = numbers[EARLIEST + 1]!;
    } else clearTimes(numbers);
    groups.add(row, 0);
  });
  return { shortPackets: shortPackets + cutBeforePorts, nonIpPackets };
}

/**
 * A capture's conversations. Those of the whole capture come from the flow index, which is built or extended first.
 * With a selection, a flow is made of its selected packets alone. With `deep`, it is that of the innermost header.
 *
 * @example Usage
 * ```ts
 * import { flows, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const flow of flows(capture, { sort: "bytes", limit: 3 })) console.log(flow.source, flow.bytes);
 * ```
 */
export function flows(capture: Capture<unknown>, query: FlowQuery = {}): AsyncGenerator<Flow, void> {
  return listAggregated(capture, FLOWS, query, (counts, flowCount) => query?.onTotals?.({ ...counts, flowCount }));
}
