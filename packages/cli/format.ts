import { Buffer } from "node:buffer";
import { toJsonRecord } from "@capseek/codec";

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

/** One line of JSON, safe for a terminal. Bigints become decimal strings, bytes base64, and `undefined` null. */
export function toJson(record: object): string {
  return visible(
    JSON.stringify("toJSON" in record && typeof record.toJSON === "function" ? record : toJsonRecord(record)),
  );
}

/** Bytes in base64. */
export function toBase64(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64");
}

/** A whole number with commas. `toLocaleString` would cost more start-up time than a seek. */
export function formatCount(count: number | bigint): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** "1 packet", "2,000 packets". */
export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;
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

/** Any decoded field or option value, on one line. */
export function formatValue(value: unknown): string {
  if (value instanceof Uint8Array) {
    const hex = Buffer.from(value.subarray(0, 64)).toString("hex");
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

/** Lines of offset, sixteen bytes in hexadecimal, and the same as ASCII. */
export function* hexDump(bytes: Uint8Array): Generator<string, void> {
  for (let at = 0; at < bytes.length; at += 16) {
    const row = [...bytes.subarray(at, at + 16)];
    const hex = row.map((byte, index) => byte.toString(16).padStart(2, "0") + (index === 7 ? " " : "")).join(" ");
    const text = row.map((byte) => byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : ".").join("");
    yield `${at.toString(16).padStart(4, "0")}  ${hex.padEnd(48)}  ${text}`;
  }
}
