export const SECOND = 1_000_000_000n;
export const DAY = 86_400n * SECOND;

/** The last millisecond of the year 9999. */
const LAST_DATE = 253_402_300_799_999;

const counts = new Intl.NumberFormat("en-US");

/** A whole number with commas. */
export function count(value: number): string {
  return counts.format(value);
}

/** "1 packet", "2,000 packets". */
export function amount(value: number, noun: string): string {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

/** A size in decimal units. */
export function size(bytes: number): string {
  const unit = ["B", "kB", "MB", "GB", "TB", "PB"].findLast((_, at) => bytes >= 1000 ** at || at === 0)!;
  return unit === "B"
    ? `${Math.round(bytes)} B`
    : `${(bytes / 1000 ** ("kMGTP".indexOf(unit[0]!) + 1)).toFixed(1)} ${unit}`;
}

// deno-fmt-ignore
const UNITS = [
  ["years", 31_556_952e9], ["days", 86_400e9], ["h", 3600e9], ["min", 60e9], ["s", 1e9], ["ms", 1e6], ["µs", 1e3], ["ns", 1],
] as const;

/** A length of time, to three figures. */
export function duration(ns: number): string {
  const [name, unit] = UNITS.find(([, length]) => ns >= length * (length > 1e9 ? 2 : 1)) ?? UNITS.at(-1)!;
  return `${count(Number((ns / unit).toPrecision(3)))} ${name}`;
}

/** How far local time is ahead of UTC at an instant; 0 for UTC. */
export function zoneOffset(ns: bigint, local: boolean): bigint {
  return local ? BigInt(Math.round(-new Date(Number(ns / 1_000_000n)).getTimezoneOffset() * 60) || 0) * SECOND : 0n;
}

/** "2026-03-01 14:03:07.123456789", or seconds since 1970 for a time that has no such date. */
export function timeText(instant: bigint | string | null, local: boolean): string {
  if (instant === null) return "no time";
  const ns = BigInt(instant) + zoneOffset(BigInt(instant), local);
  const fraction = (ns % SECOND + SECOND) % SECOND;
  const ms = Number((ns - fraction) / SECOND) * 1000;
  const whole = ms < -62e12 || ms > LAST_DATE ? ms / 1000 : new Date(ms).toISOString().slice(0, 19).replace("T", " ");
  return `${whole}.${String(fraction).padStart(9, "0")}`;
}

/** The IANA name of the zone that times are shown and typed in. */
export function zoneName(local: boolean): string {
  return local ? Intl.DateTimeFormat().resolvedOptions().timeZone : "UTC";
}
