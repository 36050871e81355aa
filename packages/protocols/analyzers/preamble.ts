// What may come before a hello or a request: a load balancer's PROXY header, or blank space.
import type { Analyzer } from "./analyzer.ts";
import { mayStartMessage } from "./http.ts";
import { type Message, NO_NAMES, startsWith, UNCERTAIN } from "./message.ts";

const [TAB, LF, CR, SPACE] = [9, 10, 13, 32];
const PROXY_1 = "PROXY ";
const PROXY_2 = "\r\n\r\n\0\r\nQUIT\n";

/** The PROXY protocol allows no longer a line. */
const LONGEST_LINE = 107;

/** The second version's signature is followed by a command, a family, and the length of the rest. */
const PROXY_2_HEADER = PROXY_2.length + 4;

const isBlank = (byte: number): boolean => byte === CR || byte === LF || byte === SPACE || byte === TAB;

const endingAt = (end: number): Message => ({ names: NO_NAMES, end, isFraming: true });

function readStream(bytes: Uint8Array, at: number, end: number): Message | undefined {
  if (startsWith(bytes, at, end, PROXY_1)) {
    const length = bytes.subarray(at, Math.min(end, at + LONGEST_LINE)).indexOf(LF) + 1;
    return length > 0 ? endingAt(at + length) : undefined;
  }
  if (bytes[at] === CR && startsWith(bytes, at, end, PROXY_2.slice(0, end - at))) {
    if (at + PROXY_2_HEADER > end) return UNCERTAIN;
    return endingAt(at + PROXY_2_HEADER + (bytes[at + 14]! << 8 | bytes[at + 15]!));
  }
  let after = at;
  while (after < end && isBlank(bytes[after]!)) after++;
  return after > at && after < end && mayStartMessage(bytes, after, end) ? endingAt(after) : undefined;
}

export const PREAMBLE: Analyzer = { firstBytes: "P\r\n \t", readStream };
