import { decimalToNs, formatTime, InvalidSelection, SECOND_NS } from "@capseek/codec";
import { typedZone } from "./abbreviations.ts";
import { readDuration, tidy } from "./read_duration.ts";
import { type Day, readFields, type TimeFields } from "./time_fields.ts";
import { formatOffset, secondsOf, type Zone, zoneNamed } from "./zone.ts";

/** The times of a capture's earliest and latest packets. */
type Span = { earliestNs: bigint; latestNs: bigint };

/** An instant in nanoseconds, or a time that only the capture can turn into one. */
export type TypedTime = bigint | { afterFirstNs: bigint } | { within(span: Span): bigint };

/** One instant that a text could mean. It is `skipped` if the clocks jumped over the time typed. */
type Reading = { ns: bigint; offset: number; skipped: boolean };

const DAY = 86_400;
const EXPECTED = "Expected a time such as 2026-03-01T12:00:00Z, '2026-03-01 12:00:00.5' (local), 14:03, " +
  "'Mar 1, 2026 12:00:00 UTC', 1772366400.5 or +90s.";

function refusal(text: string, why?: string): InvalidSelection {
  return new InvalidSelection(`Cannot read the time "${text}"${why ? `: ${why}` : ""}. ${EXPECTED}`);
}

/** The epoch second at which a day starts in UTC, in a list that is empty if the calendar has no such day. */
function midnightOf({ month, day }: Day, year: number): number[] {
  const date = new Date(0);
  // Date.UTC would take the years below 100 to be in the twentieth century.
  date.setUTCFullYear(year, month - 1, day);
  return date.getUTCMonth() === month - 1 && date.getUTCDate() === day ? [date.getTime() / 1000] : [];
}

function readingsOn(midnights: number[], fields: TimeFields, zone: Zone): Reading[] {
  const fractionNs = decimalToNs("0", fields.fraction, SECOND_NS);
  return [...new Set(midnights)].flatMap((midnight) => {
    const wall = midnight + fields.seconds;
    const offsets = [...new Set([zone(wall - DAY), zone(wall + DAY)])];
    const valid = offsets.filter((offset) => zone(wall - offset) === offset);
    // A date alone means the start of its day, even where the clocks change at midnight.
    const wholeDay = fields.precision === DAY;
    return (valid.length > 0 ? valid : offsets).slice(0, wholeDay ? 1 : 2).map((offset) => (
      { ns: BigInt(wall - offset) * SECOND_NS + fractionNs, offset, skipped: valid.length === 0 && !wholeDay }
    ));
  });
}

function onWeekday(text: string, midnights: number[], { weekday }: TimeFields): number[] {
  const kept = midnights.filter((day) => weekday === undefined || new Date(day * 1000).getUTCDay() === weekday);
  if (kept.length > 0) return kept;
  throw refusal(text, midnights.length > 0 ? "the weekday contradicts the date" : "the calendar has no such day");
}

function onlyReading(text: string, readings: Reading[]): bigint {
  if (readings.length === 1 && !readings[0]!.skipped) return readings[0]!.ns;
  const shown = readings.slice(0, 4).map(({ ns, offset }) =>
    formatTime(ns + BigInt(offset) * SECOND_NS).replace(/\.?0*Z$/, "") + formatOffset(offset)
  );
  const why = readings.every(({ skipped }) => skipped) ? "does not exist, as the clocks went forward" : "is ambiguous";
  throw new InvalidSelection(
    `Cannot read the time "${text}": it ${why}. Write ${shown.join(" or ")}${readings.length > 4 ? " or later" : ""}`,
  );
}

/** The days that a time without a date, or a date without a year, could be on. */
function daysAround(span: Span, { days }: TimeFields, zone: Zone): number[] {
  const [first = 0, last = 0] = [span.earliestNs, span.latestNs].map((ns) => {
    // A damaged timestamp can lie beyond the calendar.
    const seconds = Math.min(Math.max(secondsOf(ns), -62e9), 253e9);
    return Math.floor((seconds + zone(seconds)) / DAY) * DAY;
  });
  // A few weeks or years are enough to show that a longer span is ambiguous.
  const upTo = (from: number, to: number): number[] =>
    Array.from({ length: Math.min(to - from + 1, 60) }, (_, i) => from + i);
  if (days.length === 0) return upTo(first / DAY, last / DAY).map((day) => day * DAY);
  const yearOf = (seconds: number): number => new Date(seconds * 1000).getUTCFullYear();
  // Around New Year, a date just outside the capture belongs to the year next to it.
  const [from, to] = [first - 31 * DAY, last + 31 * DAY];
  return upTo(yearOf(from), yearOf(to)).flatMap((year) => days.flatMap((day) => midnightOf(day, year)))
    .filter((day) => (day >= from && day <= to) || (yearOf(day) >= yearOf(first) && yearOf(day) <= yearOf(last)));
}

function placeWithin(text: string, fields: TimeFields, zone: Zone, span: Span): bigint {
  const readings = readingsOn(onWeekday(text, daysAround(span, fields, zone), fields), fields, zone);
  const precisionNs = BigInt(fields.precision) * SECOND_NS / 10n ** BigInt(Math.min(fields.fraction?.length ?? 0, 9));
  const distance = ({ ns }: Reading): bigint =>
    ns > span.latestNs ? ns - span.latestNs : ns + precisionNs > span.earliestNs ? 0n : span.earliestNs - ns;
  const least = readings.map(distance).reduce((a, b) => a < b ? a : b);
  const nearest = readings.filter((reading) => distance(reading) === least);
  const real = nearest.filter(({ skipped }) => !skipped);
  const bothSides = nearest.length === 1 ? readings.filter(({ skipped }) => skipped) : nearest;
  return onlyReading(text, real.length > 0 ? real : bothSides);
}

/** Up to 11 digits are seconds, up to 14 milliseconds, up to 17 microseconds, and more are nanoseconds. */
function readEpoch(text: string): bigint | undefined {
  const [, sign, whole, fraction] = /^@?(-?)0*(\d+)(?:[.,](\d+))?$/.exec(text) ?? [];
  // As milliseconds, a stamp such as 20260301120500 would be five centuries away.
  if (whole === undefined || /^(19|20)\d{12}(?!\d)/.test(text)) return undefined;
  // This is how formatTime shows the times that RFC 3339 cannot, so it must read back as seconds.
  const thousands = fraction?.length === 9 ? 0 : [11, 14, 17].filter((digits) => whole.length > digits).length;
  const ns = decimalToNs(whole, fraction, SECOND_NS / 1000n ** BigInt(thousands));
  return sign ? -ns : ns;
}

/** Reads a time as people type and paste it. `zone` is for times that name none: an IANA name, an offset or "local". */
export function readTime(text: string, zone = "local"): TypedTime {
  const clean = tidy(text);
  if (clean.startsWith("+")) {
    try {
      if (/^\+ ?[\d.]/.test(clean)) return { afterFirstNs: readDuration(clean.slice(1)) };
    } catch (error) {
      if (!(error instanceof InvalidSelection)) throw error;
    }
    throw refusal(text, "what follows + must be a number with a unit: ns, us, ms, s, m, h or d");
  }
  const epoch = readEpoch(clean);
  if (epoch !== undefined) return epoch;
  const fields = readFields(clean);
  if (!fields) throw refusal(text);
  const clocks = fields.zone === undefined ? zoneNamed(zone) : typedZone(fields.zone, zone);
  if (typeof clocks === "string") throw refusal(text, clocks);
  const year = fields.days[0]?.year;
  // Without a year, a leap year shows whether the day can exist at all.
  const midnights = fields.days.flatMap((day) => midnightOf(day, year ?? 2000));
  if (fields.days.length > 0 && midnights.length === 0) throw refusal(text, "the calendar has no such day");
  if (year === undefined) return { within: (span) => placeWithin(text, fields, clocks, span) };
  return onlyReading(text, readingsOn(onWeekday(text, midnights, fields), fields, clocks));
}
