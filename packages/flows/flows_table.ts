import type { Database } from "@capseek/index";
import type { Reader } from "@capseek/reader";
import { FLOWS } from "./flows.ts";
import type { Rows } from "./rows.ts";
import { sqlTime } from "./scratch_database.ts";
import { aggregatedRows } from "./aggregation.ts";
import type { UnmatchedCounts } from "./unmatched_counts.ts";

/** Makes the table `flows`, in the order of their numbers. */
export async function fillFlows(database: Database, reader: Reader, signal?: AbortSignal): Promise<UnmatchedCounts> {
  database.exec(`CREATE TABLE flows (number INTEGER, protocol TEXT COLLATE NOCASE, source TEXT, source_port INTEGER,
    destination TEXT, destination_port INTEGER, packet_count INTEGER, bytes INTEGER, earliest_ns, latest_ns)`);
  const insert = database.prepare("INSERT INTO flows VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)");
  const insertAll = database.transaction((rows: Rows) => {
    for (let at = 0; at < rows.end; at += rows.width) {
      const flow = FLOWS.itemAt(rows, at);
      const { number, protocol, source, sourcePort, destination, destinationPort, packetCount, bytes } = flow;
      const earliest = sqlTime(flow.earliestNs), latest = sqlTime(flow.latestNs);
      insert.run(
        number,
        protocol,
        source,
        sourcePort,
        destination,
        destinationPort,
        packetCount,
        bytes,
        earliest,
        latest,
      );
    }
  });
  let unmatched = { shortPackets: 0, nonIpPackets: 0 };
  try {
    for await (const rows of aggregatedRows(reader, FLOWS, { signal }, (counts) => unmatched = counts)) insertAll(rows);
  } catch (error) {
    // A table with only some of the flows must not be taken for the whole.
    if (database.open) database.exec("DROP TABLE flows");
    throw error;
  }
  return unmatched;
}
