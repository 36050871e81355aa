import { checkInteger, checkOptions, invalid, withJson } from "@capseek/codec";
import { describeKey, type Endpoints } from "@capseek/dissect";
import type { Database } from "@capseek/index";
import { type Capture, type Reader, readerOf } from "@capseek/reader";
import { addCounts, flowSegments, type UnmatchedCounts } from "./flow_index.ts";
import { openScratch, sqlError, sqlTime } from "./scratch_database.ts";

/** A two-way conversation. Its source is the sender of its first packet. */
export interface Flow extends Endpoints {
  /** That of its first packet; the `flow` selection takes it. */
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

/** Which flows to list, and in what order. */
export interface FlowQuery {
  /** By default "number". Packets, bytes and duration sort largest first. */
  readonly sort?: "number" | "packets" | "bytes" | "duration" | "earliest" | "latest";
  /** Turn the order round. */
  readonly reverse?: boolean;
  /** Stop after this many. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
  /** Called before the first flow. */
  readonly onTotals?: (totals: UnmatchedCounts & { readonly flowCount: number }) => void;
}

/** Each order's expression, and whether it descends. */
const ORDERS = new Map<string, [string, boolean]>([
  ["number", ["number", false]],
  ["packets", ["packet_count", true]],
  ["bytes", ["bytes", true]],
  ["duration", ["latest_ns - earliest_ns", true]],
  ["earliest", ["earliest_ns", false]],
  ["latest", ["latest_ns", false]],
]);

/** The lowest bit of `first` says whether the first packet went from b to a. */
const JOIN_PARTS = `
  CREATE TABLE flows (number INTEGER, protocol TEXT, source TEXT, source_port INTEGER, destination TEXT,
    destination_port INTEGER, packet_count INTEGER, bytes INTEGER, earliest_ns, latest_ns);
  INSERT INTO flows
    SELECT first / 2, protocol, iif(first % 2, b, a), iif(first % 2, b_port, a_port), iif(first % 2, a, b),
      iif(first % 2, a_port, b_port), packets, bytes, earliest, latest
    FROM (SELECT protocol, a, a_port, b, b_port, min(first) AS first, sum(packets) AS packets, sum(bytes) AS bytes,
      min(earliest) AS earliest, max(latest) AS latest FROM parts GROUP BY a_port, b_port, a, b, protocol)
    ORDER BY first;
  DROP TABLE parts`;

/** Makes the table `flows` from the segments. SQLite does the joining, on disk if there are millions. */
export async function fillFlows(database: Database, reader: Reader, signal?: AbortSignal): Promise<UnmatchedCounts> {
  database.exec(`CREATE TABLE parts (protocol, a, a_port INTEGER, b, b_port INTEGER, first INTEGER, packets INTEGER,
    bytes INTEGER, earliest, latest)`);
  const insert = database.prepare("INSERT INTO parts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)");
  const counts = { shortPackets: 0, nonIpPackets: 0 };
  for await (const segment of flowSegments(reader, signal)) {
    addCounts(counts, segment.header);
    database.transaction(() => {
      while (segment.next()) {
        if (segment.inner) continue;
        const { protocol, source, sourcePort, destination, destinationPort } = describeKey(segment.key);
        const { firstPacket, reversed, packets, bytes, earliestNs, latestNs } = segment.part();
        const totals = [firstPacket * 2 + Number(reversed), packets, bytes, sqlTime(earliestNs), sqlTime(latestNs)];
        insert.run(protocol, source, sourcePort, destination, destinationPort, ...totals);
      }
    })();
  }
  database.exec(JOIN_PARTS);
  return counts;
}

type Row = [
  bigint,
  string,
  string,
  bigint | null,
  string,
  bigint | null,
  bigint,
  bigint,
  ...(bigint | string | null)[],
];

/**
 * A capture's conversations. They come from the flow index, which is built or extended first.
 *
 * @example Usage
 * ```ts
 * import { flows, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const flow of flows(capture, { sort: "bytes", limit: 3 })) console.log(flow.source, flow.bytes);
 * ```
 */
export async function* flows(capture: Capture<unknown>, query: FlowQuery = {}): AsyncGenerator<Flow, void> {
  const reader = await readerOf(capture).current();
  const known = { sort: true, reverse: true, limit: true, signal: true, onTotals: true } as const;
  query = checkOptions("flows()", query, known, reader.context.options.onWarning);
  const { sort = "number", reverse = false, limit } = query;
  const [expression, descends] = ORDERS.get(sort) ?? [];
  if (!expression) throw invalid(`Cannot sort flows by "${sort}": expected one of ${[...ORDERS.keys()].join(", ")}`);
  if (limit !== undefined) checkInteger("a limit", limit, 0);
  const database = await openScratch();
  try {
    const counts = await fillFlows(database, reader, query.signal);
    query.onTotals?.({ ...counts, flowCount: Number(database.prepare("SELECT count(*) FROM flows").pluck().get()) });
    const order = `${expression} ${descends === reverse ? "ASC" : "DESC"}, number`;
    for (const row of database.prepare(`SELECT * FROM flows ORDER BY ${order} LIMIT ${limit ?? -1}`).raw().iterate()) {
      const [number, protocol, source, sourcePort, destination, destinationPort, packets, bytes, ...times] = row as Row;
      const [earliestNs = null, latestNs = null] = times.map((ns) => ns === null ? null : BigInt(ns));
      reader.context.check(query.signal);
      yield withJson({
        number: Number(number),
        protocol,
        source,
        sourcePort: sourcePort === null ? null : Number(sourcePort),
        destination,
        destinationPort: destinationPort === null ? null : Number(destinationPort),
        packetCount: Number(packets),
        bytes: Number(bytes),
        earliestNs,
        latestNs,
      });
    }
  } catch (error) {
    throw sqlError("list the flows", error);
  } finally {
    database.close();
  }
}
