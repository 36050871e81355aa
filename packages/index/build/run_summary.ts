import type { Arena, Run } from "@capseek/codec";
import { type TimeRange, widen } from "../storage/schema.ts";
import { packLengths } from "./lengths.ts";
import { OrderWatch, type PacketTotals, totalsByInterface } from "./packet_totals.ts";

/** All that the index needs of a run's packets. It is plain data, so that another thread can make it. */
export interface RunSummary extends TimeRange {
  readonly wentBack: boolean;
  readonly byInterface: readonly (
    & Pick<PacketTotals, "packets" | "timed" | "bytes" | "commented" | "dropped" | "dropsRecorded">
    & { readonly id: number }
  )[];
  readonly lengths: Uint8Array;
}

/** Sums a run up. Its packed lengths go into `arena`. Without `watchOrder`, `wentBack` is false. */
export function summarizeRun(run: Run, arena: Arena, watchOrder = true): RunSummary {
  const order = watchOrder ? new OrderWatch() : undefined;
  const times: TimeRange = { earliestNs: null, latestNs: null };
  const byInterface = totalsByInterface(run, order).map((totals) => {
    const { interface: { id }, packets, timed, bytes, commented, dropped, dropsRecorded } = totals;
    widen(times, totals.times);
    return { id, packets, timed, bytes, commented, dropped, dropsRecorded };
  });
  const { earliestNs, latestNs } = times;
  return { earliestNs, latestNs, wentBack: order?.wentBack ?? false, byInterface, lengths: packLengths(run, arena) };
}
