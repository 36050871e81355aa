import { Buffer } from "node:buffer";
import { toJsonRecord } from "@capseek/codec";
import { visible } from "@capseek/codec/text";

export { formatBytes, formatCount, formatDuration, formatValue, plural, spaced, visible } from "@capseek/codec/text";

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

/** A path or an address as a shell takes it. An address with a password or a query may be a secret, and is not repeated. */
export function shellWord(text: string): string {
  if (/^\w+:\/\/([^/]*@|.*\?)/.test(text)) return "URL";
  return /^[\w@%+:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** Lines of offset, sixteen bytes in hexadecimal, and the same as ASCII. */
export function* hexDump(bytes: Uint8Array, { offset = 0, digits = 4 } = {}): Generator<string, void> {
  for (let at = 0; at < bytes.length; at += 16) {
    const row = [...bytes.subarray(at, at + 16)];
    const hex = row.map((byte, index) => byte.toString(16).padStart(2, "0") + (index === 7 ? " " : "")).join(" ");
    const text = row.map((byte) => byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : ".").join("");
    yield `${(offset + at).toString(16).padStart(digits, "0")}  ${hex.padEnd(48)}  ${text}`;
  }
}
