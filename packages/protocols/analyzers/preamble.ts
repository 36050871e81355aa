// What may come before a hello or a request: a load balancer's PROXY header, or an empty line.
import { mayStartRequest } from "./http.ts";
import type { Message } from "./message.ts";

const [LF, CR] = [10, 13];
const PROXY_1 = "PROXY ";
const PROXY_2 = "\r\n\r\n\0\r\nQUIT\n";

/** The PROXY protocol allows no longer a line. */
const LONGEST_LINE = 107;

function startsWith(bytes: Uint8Array, at: number, end: number, text: string): boolean {
  if (at + text.length > end) return false;
  for (let index = 0; index < text.length; index++) if (bytes[at + index] !== text.charCodeAt(index)) return false;
  return true;
}

function preambleEnd(bytes: Uint8Array, at: number, end: number): number | undefined {
  if (startsWith(bytes, at, end, PROXY_1)) {
    const length = bytes.subarray(at, Math.min(end, at + LONGEST_LINE)).indexOf(LF) + 1;
    return length > 0 ? at + length : undefined;
  }
  // The signature is followed by a command, a family, and the length of the rest.
  if (startsWith(bytes, at, end - 4, PROXY_2)) return at + 16 + (bytes[at + 14]! << 8 | bytes[at + 15]!);
  const isLineBreak = at + 2 < end && bytes[at] === CR && bytes[at + 1] === LF;
  return isLineBreak && mayStartRequest(bytes, at + 2, end) ? at + 2 : undefined;
}

/** The preamble that starts at `at`; `undefined` if there is none. */
export function readPreamble(bytes: Uint8Array, at: number, end: number): Message | undefined {
  const after = preambleEnd(bytes, at, end);
  return after === undefined ? undefined : { kind: "http", names: [], end: after, isFraming: true };
}
