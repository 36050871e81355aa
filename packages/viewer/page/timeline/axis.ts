import { count, DAY, SECOND, timeText, zoneOffset } from "../text.ts";

const LABEL_PIXELS = 130;

const CENTURY = 3_155_695_200n * SECOND;

/** The distances between ticks that read well, from a nanosecond up. */
const STEPS = [
  ...Array.from({ length: 9 }, (_, power) => [1n, 2n, 5n].map((step) => step * 10n ** BigInt(power))).flat(),
  ...[1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200].map((it) =>
    BigInt(it) * SECOND
  ),
  ...[1, 2, 7, 14].map((days) => BigInt(days) * DAY),
];

/** The round times in a window that fit beside each other, with just the figures that tell them apart. */
export function ticksIn(since: bigint, until: bigint, width: number, local: boolean): { ns: bigint; label: string }[] {
  const least = (until - since) * BigInt(LABEL_PIXELS) / BigInt(Math.max(1, Math.round(width)));
  const step = STEPS.find((it) => it > least);
  if (least > CENTURY) return centuriesIn(since, until, least);
  if (!step) return monthsIn(since, until, Number(least / DAY) / 30);
  const past = ((since + zoneOffset(since, local)) % step + step) % step;
  const decimals = step >= SECOND ? -1 : 10 - String(step).length;
  const ticks = [];
  for (let ns = since + (past === 0n ? 0n : step - past); ns < until; ns += step) {
    const [date, time] = timeText(ns, local).split(" ");
    const label = !time || step >= DAY || (step >= 60n * SECOND && time.startsWith("00:00"))
      ? date!
      : time.slice(0, step >= 60n * SECOND ? 5 : 9 + decimals);
    ticks.push({ ns, label });
  }
  return ticks;
}

/** The first days of months or years that are at least so many months apart. */
function monthsIn(since: bigint, until: bigint, least: number): { ns: bigint; label: string }[] {
  const step = [1, 3, 6, 12, 24, 60, 120].find((it) => it >= least) ?? 120 * Math.ceil(least / 120);
  const start = new Date(Number(since / 1_000_000n));
  const ticks = [];
  for (let month = Math.ceil((start.getUTCFullYear() * 12 + start.getUTCMonth() + 1) / step) * step;; month += step) {
    const ms = new Date(0).setUTCFullYear(0, month);
    if (Number.isNaN(ms) || BigInt(ms) * 1_000_000n >= until) return ticks;
    ticks.push({ ns: BigInt(ms) * 1_000_000n, label: new Date(ms).toISOString().slice(0, step < 12 ? -17 : -20) });
  }
}

/** The same for a span that reaches beyond any calendar, as a wrong time in one packet makes it. */
function centuriesIn(since: bigint, until: bigint, least: bigint): { ns: bigint; label: string }[] {
  const power = 10n ** BigInt(String(least / CENTURY).length - 1), yearZero = -CENTURY * 197n / 10n;
  const step = [2n, 5n, 10n].map((it) => it * power).find((it) => it * CENTURY > least)!, ticks = [];
  for (
    let century = ((since - yearZero) / CENTURY / step + 1n) * step;
    yearZero + century * CENTURY < until;
    century += step
  ) {
    ticks.push({ ns: yearZero + century * CENTURY, label: `year ${count(Number(century) * 100)}` });
  }
  return ticks;
}
