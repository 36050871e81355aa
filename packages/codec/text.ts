/**
 * What a capture holds, as text that is safe to show. The command line and the viewer share it.
 *
 * @module
 */
import { toHex } from "./bytes/bytes.ts";

/** Control characters, line and paragraph separators, and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;
const NAMED: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

function escape(character: string): string {
  return NAMED[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** Text that cannot act on a terminal: its control characters are spelled out. */
export function visible(text: string): string {
  return text.replace(UNSAFE, escape);
}

/** Any decoded field or option value, on one line. */
export function formatValue(value: unknown): string {
  if (value instanceof Uint8Array) {
    const hex = toHex(value.subarray(0, 64));
    return value.length > 64 ? `${hex}… (${value.length} bytes)` : hex;
  }
  if (Array.isArray(value)) return `[${value.map(formatValue).join("; ")}]`;
  if (typeof value !== "object" || value === null) return visible(String(value));
  return Object.entries(value).map(([key, item]) => `${spaced(key)} ${formatValue(item)}`).join(", ");
}

/** "snapLength" as "snap length". */
export function spaced(name: string): string {
  return visible(name).replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
}

/** An address and its port, if it has one. */
export function endpointText(address: string, port: number | null): string {
  return port === null ? address : address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}

/** A whole number with commas. `toLocaleString` would cost more start-up time than a seek. */
export function formatCount(count: number | bigint): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** "1 packet", "2,000 packets". */
export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** What the flow index could not place. A link type that is not decoded may well carry IP. */
export function unmatchedText({ shortPackets, nonIpPackets }: { shortPackets: number; nonIpPackets: number }): string {
  return `${plural(nonIpPackets, "packet")} without decoded IP, ${
    formatCount(shortPackets)
  } too short for addresses or ports`;
}

/** A size in decimal units. */
export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return power === 0 ? `${bytes} B` : `${(bytes / 1000 ** power).toFixed(1)} ${"kMGT"[power - 1]}B`;
}

/** A length of time in its two largest units, or in seconds below a minute. */
export function formatDuration(ns: bigint): string {
  const seconds = Number(ns) / 1e9;
  if (seconds < 60) return `${Number(seconds.toFixed(seconds < 1 ? 6 : 3))} s`;
  const [large, small, largeName, smallName] = seconds < 3600
    ? [60, 1, "min", "s"] as const
    : seconds < 86_400
    ? [3600, 60, "h", "min"] as const
    : [86_400, 3600, "d", "h"] as const;
  return `${Math.floor(seconds / large)} ${largeName} ${Math.floor(seconds % large / small)} ${smallName}`;
}
