import { LACKS_HEADER, LAG, LEAST_SILENCE_NS, SILENCE_ROW } from "../rows/conversation_row.ts";
import { EARLIEST, ID, LATEST, type Row } from "../rows/row.ts";
import type { RowWindow } from "../rows/time_window.ts";
import type { StoredRows } from "./stored_rows.ts";

/** Whether a conversation has a packet in a time window; `undefined` if only its packets can tell. */
export type WindowTest = (conversation: Row) => boolean | undefined;

/**
 * A conversation that begins before a window and ends after it has a packet in it unless it was silent throughout, which
 * the stored silences tell. With `needsHeaders`, a later fragment of a datagram may not count.
 */
export async function windowTestFor(rows: StoredRows, window: RowWindow, needsHeaders: boolean): Promise<WindowTest> {
  if (!window.isGiven) return () => true;
  // By a conversation's ID, how long after the window its silence ends.
  const margins = new Map<number, number>();
  await rows.visit(SILENCE_ROW, (segment) => segment.mayOverlap(window), (row) => {
    const start = window.afterStart(row.get(EARLIEST), row.get(EARLIEST + 1));
    const margin = window.afterEnd(row.get(LATEST), row.get(LATEST + 1));
    if (start < 0 && margin >= 0 && Number.isFinite(start + margin)) margins.set(row.get(ID), margin);
  });
  return (row) => {
    const left = rows.firstLeft.get(row.get(ID)), lagNs = row.get(LAG);
    const firstHigh = left?.timeHigh ?? row.get(EARLIEST), firstLow = left?.timeLow ?? row.get(EARLIEST + 1);
    const lastHigh = row.get(LATEST), lastLow = row.get(LATEST + 1);
    if (window.afterStart(lastHigh, lastLow) < 0) return false;
    if (left && (lagNs >= LEAST_SILENCE_NS || firstHigh === Infinity)) return undefined;
    if (window.afterEnd(firstHigh, firstLow) >= 0) return false;
    const beginsInside = window.afterStart(firstHigh, firstLow) >= 0,
      endsInside = window.afterEnd(lastHigh, lastLow) < 0;
    if (beginsInside && endsInside) return true;
    if (needsHeaders && row.get(LACKS_HEADER) > 0) return undefined;
    if (beginsInside || endsInside) return true;
    // A packet that was captured out of order may lie in the end of a silence.
    const margin = margins.get(row.get(ID));
    if (margin !== undefined) return lagNs <= margin ? false : undefined;
    return window.lengthNs >= LEAST_SILENCE_NS && lagNs < LEAST_SILENCE_NS ? true : undefined;
  };
}
