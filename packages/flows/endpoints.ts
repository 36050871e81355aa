import { PacketFields, type Run } from "@capseek/codec";
import { formatCount, plural } from "@capseek/codec/text";
import { addressText, addressWords, Key, Kind } from "@capseek/dissect";
import {
  type Capture,
  type ScannedRun,
  type Selection,
  selectsBeyond,
  sharedScan,
  type Visitor,
} from "@capseek/reader";
import { byNumber, type Compare, Grouping, listTable, Records, type RecordSink, type Table } from "@capseek/tables";
import { BY_KEY, FIRST_TOTAL, keyAt } from "./flow_record.ts";
import { type PairSink, RecentPairs } from "./recent_pairs.ts";
import { type KeylessCounts, keyLoop, visitKeys } from "./select/selected_keys.ts";
import { addCounts, type UnmatchedCounts } from "./unmatched_counts.ts";

/** What one IP address sent and received. A packet to itself counts as both. */
export interface EndpointTraffic {
  /** IPv4 or IPv6, as text. */
  readonly address: string;
  /** How many packets have it as their source. */
  readonly sentPackets: number;
  /** The sum of those packets' original lengths. */
  readonly sentBytes: number;
  /** How many packets have it as their destination. */
  readonly receivedPackets: number;
  /** The sum of those packets' original lengths. */
  readonly receivedBytes: number;
}

/** Which packets to count, which of their addresses to list, and in what order. */
export interface EndpointQuery extends Selection {
  /** By default "bytes". Bytes and packets count both ways; sent and received are bytes. All but address sort largest first. */
  readonly sort?: "bytes" | "packets" | "sent" | "received" | "address";
  /** Turn the order round. */
  readonly reverse?: boolean;
  /** Stop after this many addresses. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
  /** Called before the first address. The packets that it counts are those without addresses. */
  readonly onTotals?: (totals: UnmatchedCounts & { readonly endpointCount: number }) => void;
}

// A record's key has only an IP version and a source.
const { KIND, SOURCE, DESTINATION } = Key;
const SENT_PACKETS = FIRST_TOTAL, SENT_BYTES = FIRST_TOTAL + 1;
const RECEIVED_PACKETS = FIRST_TOTAL + 2, RECEIVED_BYTES = FIRST_TOTAL + 3;
const WIDTH = FIRST_TOTAL + 4;

/** IPv4 comes before IPv6. */
const byAddress: Compare = ({ words: a }, aAt, { words: b }, bAt) => {
  let difference = a[aAt * 2 + KIND]! - b[bAt * 2 + KIND]!;
  for (let word = 0; difference === 0 && word < addressWords(a, aAt * 2); word++) {
    difference = (a[aAt * 2 + SOURCE + word]! >>> 0) - (b[bAt * 2 + SOURCE + word]! >>> 0);
  }
  return difference;
};

/** Compares records by the sum of two totals. */
function bySum(total: number, other: number): Compare {
  return ({ numbers: a }, aAt, { numbers: b }, bAt) =>
    a[aAt + total]! - b[bAt + total]! + (a[aAt + other]! - b[bAt + other]!);
}

/** How many times as long as indexing it takes to sum up endpoints. */
const COST = 1.5;

/** What one scan task has summed up. */
interface TaskSums {
  readonly counts: KeylessCounts;
  /** Batches of records, as `Records.stored` gives them. */
  readonly batches: readonly Uint8Array[];
}

/** Adds what went between a key's addresses to the records of both. */
function addingTo(groups: RecordSink): PairSink {
  const sender = new Records(ENDPOINTS.layout, 1), receiver = new Records(ENDPOINTS.layout, 1);
  return (key, packets, bytes) => {
    sender.words[KIND] = receiver.words[KIND] = key[KIND]! & (Kind.IPV4 | Kind.IPV6);
    for (let word = addressWords(key) - 1; word >= 0; word--) {
      sender.words[SOURCE + word] = key[SOURCE + word]!;
      receiver.words[SOURCE + word] = key[DESTINATION + word]!;
    }
    sender.numbers[SENT_PACKETS] = receiver.numbers[RECEIVED_PACKETS] = packets;
    sender.numbers[SENT_BYTES] = receiver.numbers[RECEIVED_BYTES] = bytes;
    groups.add(sender, 0);
    groups.add(receiver, 0);
  };
}

function summing(pairs: RecentPairs): { counts: KeylessCounts; note(run: Run): void } {
  const counts = { shortPackets: 0, nonIpPackets: 0, cutBeforePorts: 0 };
  const visitFrom = keyLoop(pairs.add, counts);
  return {
    counts,
    note(run) {
      if (run.packetCount > 0) visitFrom(new PacketFields(run), run.packetIndexes(), 0);
    },
  };
}

/** A grouping has megabytes of tables, so a task that ends well leaves its own to the next. */
let spare: Grouping | undefined;

/** What a thread does for one task of `endpoints`. */
export function endpointVisitor(): Visitor<void, TaskSums> {
  const groups = spare ?? new Grouping(ENDPOINTS.layout, ENDPOINTS.groupBy!);
  spare = undefined;
  const pairs = new RecentPairs(addingTo(groups)), { counts, note } = summing(pairs);
  return {
    note,
    async finish() {
      pairs.flush();
      const batches: Uint8Array[] = [];
      await groups.drain((records) => batches.push(records.stored.slice()), () => Promise.resolve());
      if (groups.clear()) spare = groups;
      return { counts, batches };
    },
  };
}

async function sumShared(
  scan: AsyncIterable<ScannedRun<unknown, TaskSums>>,
  groups: RecordSink,
  pairs: RecentPairs,
): Promise<KeylessCounts> {
  const { counts, note } = summing(pairs);
  for await (const step of scan) {
    if (step.run) note(step.run);
    else if (step.isLast) {
      addCounts(counts, step.task.rest.counts);
      for (const bytes of step.task.rest.batches) {
        const records = new Records(ENDPOINTS.layout, bytes.length / 8 / WIDTH);
        records.bytes.set(bytes);
        for (let at = 0; at < records.numbers.length; at += WIDTH) groups.add(records, at);
      }
    }
  }
  return counts;
}

export const ENDPOINTS: Table<EndpointTraffic> = {
  name: "endpoints",
  noun: "endpoint",
  columns: {
    address: "address",
    sentPackets: "integer",
    sentBytes: "bytes",
    receivedPackets: "integer",
    receivedBytes: "bytes",
  },
  layout: { width: WIDTH },
  groupBy: {
    ...BY_KEY,
    merge(into, at, from, fromAt) {
      for (let total = FIRST_TOTAL; total < WIDTH; total++) into[at + total]! += from[fromAt + total]!;
    },
  },
  orders: {
    bytes: { compare: bySum(SENT_BYTES, RECEIVED_BYTES), descends: true },
    packets: { compare: bySum(SENT_PACKETS, RECEIVED_PACKETS), descends: true },
    sent: { compare: byNumber(SENT_BYTES), descends: true },
    received: { compare: byNumber(RECEIVED_BYTES), descends: true },
    address: { compare: byAddress },
  },
  tiebreak: byAddress,
  async collect(reader, query, groups) {
    const sharing = { job: { name: "endpoints" }, cost: COST, reuseBuffer: true, signal: query.signal } as const;
    const scan = query.deep || selectsBeyond(query) ? undefined : await sharedScan<TaskSums>(reader, sharing);
    const pairs = new RecentPairs(addingTo(groups));
    const counts = scan ? await sumShared(scan, groups, pairs) : await visitKeys(reader, query, pairs.add);
    pairs.flush();
    return { shortPackets: counts.shortPackets, nonIpPackets: counts.nonIpPackets };
  },
  rowAt: (records, at) => ({
    address: addressText(keyAt(records, at), SOURCE),
    sentPackets: records.numbers[at + SENT_PACKETS]!,
    sentBytes: records.numbers[at + SENT_BYTES]!,
    receivedPackets: records.numbers[at + RECEIVED_PACKETS]!,
    receivedBytes: records.numbers[at + RECEIVED_BYTES]!,
  }),
  selectionOf: ({ address }) => ({ host: address }),
  command: {
    headings: [
      { title: "Address", key: "address" },
      { title: "Packets", key: "sentPackets", value: (it) => it.sentPackets + it.receivedPackets },
      { title: "Bytes", key: "sentBytes", value: (it) => it.sentBytes + it.receivedBytes },
      { title: "Sent packets", key: "sentPackets" },
      { title: "Sent bytes", key: "sentBytes" },
      { title: "Received packets", key: "receivedPackets" },
      { title: "Received bytes", key: "receivedBytes" },
    ],
    sortHelp: "sent and received are bytes; all but address sort largest first",
    examples: [
      "capseek endpoints huge.pcapng --count 10",
      "capseek endpoints huge.pcapng --port 53 --last 5m --sort sent --csv",
    ],
    footer({ rowCount, nonIpPackets, shortPackets }) {
      const short = shortPackets > 0 ? `, ${formatCount(shortPackets)} of them cut short before it` : "";
      const without = plural(nonIpPackets + shortPackets, "packet");
      return `${plural(rowCount, "endpoint")}; ${without} without a decoded IP address${short}`;
    },
  },
  page: {
    under: "connections",
    headings: [
      { title: "Address", key: "address", sort: "address" },
      { title: "Packets sent", key: "sentPackets" },
      { title: "Bytes sent", key: "sentBytes", sort: "sent" },
      { title: "Packets received", key: "receivedPackets" },
      { title: "Bytes received", key: "receivedBytes", sort: "received" },
      { title: "Bytes", key: "sentBytes", value: (it) => it.sentBytes + it.receivedBytes, sort: "bytes" },
    ],
  },
};

/** Each IP address with what it sent and received among the selected packets. */
export function endpoints(capture: Capture<unknown>, query: EndpointQuery = {}): AsyncGenerator<EndpointTraffic, void> {
  return listTable(
    capture,
    ENDPOINTS,
    query,
    { onTotals: ({ rowCount, ...counts }) => query?.onTotals?.({ ...counts, endpointCount: rowCount }) },
  );
}
