import type { Format, Warning } from "@capseek/codec";
import type { PassReport } from "@capseek/handlers";
import type { TrafficHistogram } from "../build/traffic_histogram.ts";
import type { Fingerprint } from "../build/fingerprint.ts";
import { Tables, type TimeRange } from "./schema.ts";
import type { EarlyEnd } from "../scan/early_end.ts";
import type { Store } from "./store.ts";

/** What an index covers, and the totals of that. It is saved in the same transaction as the rows it counts. */
export interface State extends TimeRange {
  /** Random, and new for each build from the start. */
  generation: number;
  /** Goes up with each save, so that a process notices when another has saved in between. */
  revision: number;
  format: Format;
  /** The offset after the last indexed block. */
  length: number;
  /** Whether the scan reached the end, or an early end, of the capture as `fingerprint` describes it. */
  complete: boolean;
  /** Why the scan ended early, if it did. */
  stop?: EarlyEnd;
  fingerprint?: Fingerprint;
  sectionCount: number;
  interfaceCount: number;
  blockCount: number;
  packetCount: number;
  capturedBytes: number;
  commentedPackets: number;
  droppedPackets: number;
  /**
   * For the statistics that count drops since a start time. `earlier` has the largest count in earlier sections for each
   * interface ID and start time; `last` has that key and the count for each interface of the last section.
   */
  runningDrops?: { earlier: Record<string, number>; last: Record<number, [key: string, count: number]> };
  /** Whether any block gives a count of drops. Absent if the index was begun by a release that did not note this. */
  dropsRecorded?: boolean;
  /** How many Decryption Secrets Blocks there are of each type. Absent as `dropsRecorded` is. */
  keyBlocks?: Record<number, number>;
  /**
   * How many packets were found to be in time order, or `false` once one goes back. It is a count because an earlier
   * release may extend the index and leave this as it is. Absent as `dropsRecorded` is.
   */
  packetsInOrder?: number | false;
  /** For a compressed capture: what decompressing all of it found. Absent until that has been done. */
  compressedPass?: PassReport;
  activity: TrafficHistogram;
  /** The first few, to be given again to those who use the index and so never read the blocks. */
  warnings: Warning[];
}

/** The state of an index that covers nothing yet. */
export function emptyState(): State {
  return {
    generation: 1 + Math.floor(Math.random() * 0x7ffffffe),
    revision: 0,
    format: "pcapng",
    length: 0,
    complete: false,
    sectionCount: 0,
    interfaceCount: 0,
    blockCount: 0,
    packetCount: 0,
    capturedBytes: 0,
    commentedPackets: 0,
    droppedPackets: 0,
    dropsRecorded: false,
    keyBlocks: {},
    packetsInOrder: 0,
    earliestNs: null,
    latestNs: null,
    activity: { bucketMs: 1, first: 0, counts: [] },
    warnings: [],
  };
}

/** Whether no packet is earlier than the one before it; `null` if not all of them were looked at for that. */
export function inTimeOrder({ packetsInOrder, packetCount }: State): boolean | null {
  return packetsInOrder === false ? false : packetsInOrder === packetCount || null;
}

/** The saved state; `undefined` for an index that has none yet. */
export function loadState(store: Store): State | undefined {
  const row = store.floor(Tables.state, 1);
  return row && JSON.parse(row.json) as State;
}

/** Whether two states are the same save, or both none. */
export function sameSave(a: State | undefined, b: State | undefined): boolean {
  return a?.generation === b?.generation && a?.revision === b?.revision;
}
