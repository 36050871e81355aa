// The pre-login of SQL Server's TDS, whose packets carry first some options and then the handshake of TLS.
import { concat } from "@capseek/codec";
import type { Analyzer, StreamContext } from "./analyzer.ts";
import { type Message, NO_NAMES, UNCERTAIN } from "./message.ts";
import { readTls } from "./tls.ts";

const PRE_LOGIN = 0x12;
const HEADER_BYTES = 8;

/** The options begin with that of the version: a zero, its offset, and its length of 6. */
const [OPTION_BYTES, VERSION_BYTES] = [5, 6];

/** Where the pre-login packet at `at` ends; -1 if there is none. Its status says at most that it is a message's last. */
function packetEnd(bytes: Uint8Array, at: number): number {
  const length = bytes[at + 2]! << 8 | bytes[at + 3]!;
  return bytes[at] === PRE_LOGIN && bytes[at + 1]! <= 1 && bytes[at + 7] === 0 && length > HEADER_BYTES
    ? at + length
    : -1;
}

function readStream(bytes: Uint8Array, start: number, end: number, context: StreamContext): Message | undefined {
  const body = start + HEADER_BYTES;
  if (body + OPTION_BYTES > end) return start + 1 === end || bytes[start + 1]! <= 1 ? UNCERTAIN : undefined;
  let at = packetEnd(bytes, start);
  if (at < 0) return undefined;
  if (bytes[body] === 0 && bytes[body + 3] === 0 && bytes[body + 4] === VERSION_BYTES) {
    return { service: "tds", names: NO_NAMES, end: at, isFraming: true };
  }
  const parts = [bytes.subarray(body, Math.min(at, end))];
  for (let next; at + HEADER_BYTES <= end && (next = packetEnd(bytes, at)) >= 0; at = next) {
    parts.push(bytes.subarray(at + HEADER_BYTES, Math.min(next, end)));
  }
  const records = concat(parts), message = readTls(records, 0, records.length, context);
  // Other bytes than a pre-login's have come in place of the rest.
  const isOver = message?.end !== undefined || at + HEADER_BYTES <= end;
  return message && { ...message, service: "tds", end: isOver ? at : undefined };
}

export const TDS: Analyzer = { service: "tds", firstBytes: "\x12", readStream };
