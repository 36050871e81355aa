import { SECOND_NS } from "./clock.ts";

const DATE_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:[.,](\d+))?)?)? ?(Z|[+-]\d\d:?\d\d)?$/;

/** The second that was last formatted. Most times in a listing share theirs with the one before. */
let last = { startNs: 0n, endNs: 0n, text: "" };

/** RFC 3339 in UTC with nanoseconds; epoch seconds beyond the year 9999; and "-" for no time. */
export function formatTime(ns: bigint | null): string {
  if (ns === null) return "-";
  if (ns < last.startNs || ns >= last.endNs) {
    const startNs = ns - (ns % SECOND_NS + SECOND_NS) % SECOND_NS, seconds = Number(startNs / SECOND_NS);
    if (seconds < -62_167_219_200 || seconds >= 253_402_300_800) {
      const digits = String(ns);
      return `${digits.slice(0, -9)}.${digits.slice(-9)}`;
    }
    last = { startNs, endNs: startNs + SECOND_NS, text: new Date(seconds * 1000).toISOString().slice(0, 20) };
  }
  const fraction = Number(ns - last.startNs) | 0;
  const digit = (place: number): number => 0x30 + (fraction / place | 0) % 10;
  // deno-fmt-ignore
  return last.text + String.fromCharCode(
    digit(1e8), digit(1e7), digit(1e6), digit(1e5), digit(1e4), digit(1e3), digit(100), digit(10), digit(1), 0x5a,
  );
}

/** A decimal number of some unit in nanoseconds, rounded up: that keeps both ends of a time window right. */
export function decimalToNs(whole: string, fraction: string | undefined, unitNs: bigint): bigint {
  const divisor = 10n ** BigInt(fraction?.length ?? 0);
  return (BigInt(whole + (fraction ?? "")) * unitNs + divisor - 1n) / divisor;
}

/** Parses RFC 3339, also with a space, or without a zone for local time. `undefined` if the text is no such time. */
export function parseTime(text: string): bigint | undefined {
  const [, day, minute = "00:00", second = "00", fraction, zone = ""] = DATE_TIME.exec(text.toUpperCase()) ?? [];
  const ms = Date.parse(`${day}T${minute}:${second}${zone.replace(/^(...)(\d\d)$/, "$1:$2")}`);
  // Date.parse would take 30 February as a day in March.
  if (!day || Number.isNaN(ms) || new Date(`${day}T00:00:00Z`).toISOString().slice(0, 10) !== day) return undefined;
  return BigInt(ms) * 1_000_000n + decimalToNs("0", fraction, SECOND_NS);
}
