import { SECOND, timeText, zoneOffset } from "./text.ts";

const DAY = 86_400n * SECOND;
const LABEL_PIXELS = 130;

/** The distances between ticks that read well, from a nanosecond up. */
const STEPS = [
  ...Array.from({ length: 9 }, (_, power) => [1n, 2n, 5n].map((step) => step * 10n ** BigInt(power))).flat(),
  ...[1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200].map((it) =>
    BigInt(it) * SECOND
  ),
  ...[1, 2, 7, 14, 30, 90, 180, 365, 730, 1825, 3650].map((days) => BigInt(days) * DAY),
];

/** The round times in a window that fit beside each other, with just the figures that tell them apart. */
export function ticksIn(since: bigint, until: bigint, width: number, local: boolean): { ns: bigint; label: string }[] {
  const least = (until - since) * BigInt(LABEL_PIXELS) / BigInt(Math.max(1, Math.round(width)));
  const step = STEPS.find((it) => it > least) ?? least;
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
