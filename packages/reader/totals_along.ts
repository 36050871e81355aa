import type { Run } from "@capseek/codec";
import { emptyState, RowBuilder } from "@capseek/index";
import { nsOf } from "./file/summarize.ts";
import type { Reader } from "./reader.ts";
import type { Summary } from "./summary.ts";

/** What a first look at a capture tells. */
export type BasicTotals = Pick<Summary, "packetCount" | "earliestNs" | "latestNs" | "droppedPackets" | "dropsRecorded">;

/**
 * Gets a capture's totals at the least cost to a pass that reads it anyway. Many files have them in their catalogue. For
 * one file, `onRun` must be given every run in order.
 */
export function totalsAlong(
  reader: Reader,
): { onRun?(run: Run): void; totals(signal?: AbortSignal): Promise<BasicTotals> } {
  if (reader.files) return { totals: (signal) => reader.summarize({ maxListed: 0, allowDamage: true, signal }) };
  const rows = new RowBuilder(undefined, emptyState());
  return {
    onRun(run) {
      rows.add(run);
      rows.forgetRows(1);
    },
    totals() {
      const { packetCount, earliestNs, latestNs, droppedPackets, dropsRecorded = false } = rows.state;
      return Promise.resolve({
        packetCount,
        earliestNs: nsOf(earliestNs),
        latestNs: nsOf(latestNs),
        droppedPackets,
        dropsRecorded,
      });
    },
  };
}
