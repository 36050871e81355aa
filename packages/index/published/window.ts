/** Which keys of a published prefix have to be listed for a query that keeps to a time window. */
import type { ObjectRange, Root, Shard } from "./format.ts";
import { meetsWindow, type TimeWindow } from "../storage/schema.ts";

/** A prefix with fewer ranges is listed whole, which takes at most 16 requests. */
const FEWEST_RANGES = 32;

/**
 * The ranges to list, each with whether new objects are to be expected in it; `undefined` if all are to be listed.
 * They are expected where one sensor's keys end and the next one's begin: there time goes back, or the top folder changes.
 */
export function rangesToList(
  { shards, stretches: ranges }: Root,
  window: TimeWindow,
): Map<ObjectRange, boolean> | undefined {
  if (ranges.length < FEWEST_RANGES) return undefined;
  const timed = (range?: ObjectRange): number[] => range?.shards.filter((at) => shards[at]!.totals) ?? [];
  const factsAt = (at: number): NonNullable<Shard["totals"]>["facts"] => shards[at]!.totals!.facts;
  const topOf = (name: string): string => name.slice(0, name.indexOf("/") + 1);
  const chosen = new Map<ObjectRange, boolean>();
  for (const [at, range] of ranges.entries()) {
    const [before, after, own] = [ranges[at - 1], ranges[at + 1], timed(range)];
    // Shards are in the order of time, and a range names them in the order of its keys.
    const order = [...timed(before).slice(-1), ...own, ...timed(after).slice(0, 1)];
    const isEnd = !before || !after || own.length === 0 || topOf(before.last) !== topOf(after.first) ||
      order.some((shard, place) => shard < order[place - 1]!);
    // Its neighbours' times count, since an upload that comes late fills the gap between them.
    const isReached = isEnd ||
      order.some((shard, place) =>
        meetsWindow({ ...factsAt(shard), earliestNs: factsAt(order[place - 1] ?? shard).earliestNs }, window)
      );
    if (isReached) chosen.set(range, isEnd);
  }
  return chosen.size > ranges.length / 2 ? undefined : chosen;
}
