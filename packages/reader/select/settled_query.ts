import { CaptureError, checkInteger, InvalidSelection, parseRanges } from "@capseek/codec";
import type { Range } from "../plan/plan.ts";
import { type Reader, totalsOf } from "../reader.ts";
import type { MatchQuery } from "./match_query.ts";
import type { Selection } from "./selection.ts";
import type { Span, TimeText } from "./time_text.ts";
import { type SpanBound, type TimeBounds, TimeWindow } from "./time_window.ts";

/** A query whose text has been read, and whose `last` has become a packet number or a time. */
export type SettledQuery = Omit<MatchQuery, "since" | "until" | "last" | "packets"> & TimeBounds & {
  /** In order, and none touching another. */
  readonly packets?: readonly Range[];
};

/** The package that reads and shows times. */
export function timesOf({ context: { extensions } }: Reader): Promise<TimeText> {
  if (extensions) return extensions.times();
  throw new CaptureError("UNSUPPORTED", "Cannot read times as text: the reader alone cannot, so use capseek's open()");
}

/** The ranges of a `packets` condition. */
export function rangesOf(packets: NonNullable<Selection["packets"]>): Range[] {
  const given = typeof packets === "string"
    ? parseRanges(packets, { name: "packets", min: 1, max: Infinity })
    : [packets].flat().map((item) =>
      typeof item === "number" ? { from: item, to: item } : { from: item.from, to: item.to ?? Infinity }
    );
  const ranges: { from: number; to: number }[] = [];
  for (const { from, to } of given.sort((a, b) => a.from - b.from)) {
    checkInteger("a packet number in a list", from, 1);
    if (to !== Infinity) checkInteger("the end of a range of packets", to, from);
    const last = ranges.at(-1);
    if (last && from <= last.to + 1) last.to = Math.max(last.to, to);
    else ranges.push({ from, to });
  }
  return ranges;
}

/** The span of a whole capture; `undefined` if no packet has a time. */
async function spanOf(reader: Reader, signal: AbortSignal | undefined): Promise<Span | undefined> {
  const { earliestNs, latestNs } = await totalsOf(reader, { allowDamage: true, signal });
  return earliestNs === null ? undefined : { earliestNs, latestNs: latestNs! };
}

export async function readBounds(reader: Reader, { since, until, timeZone, signal }: MatchQuery): Promise<TimeBounds> {
  if (typeof since !== "string" && typeof until !== "string") return { since, until };
  const { readTime } = await timesOf(reader);
  const typed = [since, until].map((bound) => typeof bound === "string" ? readTime(bound, timeZone) : bound);
  if (typeof typed[0] === "bigint" && typeof typed[1] === "bigint" && typed[0] > typed[1]) {
    throw new InvalidSelection("Cannot select by time: --since is later than --until");
  }
  const needsSpan = (bound: (typeof typed)[number]): bound is SpanBound =>
    typeof bound === "object" && "within" in bound;
  const span = reader.seekable && typed.some(needsSpan) ? await spanOf(reader, signal) : undefined;
  const [from, to] = typed.map((bound) => span && needsSpan(bound) ? bound.within(span) : bound);
  return { since: from, until: to };
}

/** A selection's `since` and `until` as instants, in a capture that can seek. */
export async function resolveTimes(reader: Reader, query: MatchQuery): Promise<{ since?: bigint; until?: bigint }> {
  const window = new TimeWindow(await readBounds(reader, query));
  await window.settleOn(reader, query.signal);
  return { since: window.since, until: window.until };
}
