// The heads of HTTP/1 requests, and as much of their bodies' framing as it takes to find the next.
import type { Analyzer, StreamContext } from "./analyzer.ts";
import { distinct, hostNames, type Message, NO_NAMES } from "./message.ts";

const [TAB, LF, CR, SPACE, HYPHEN, SLASH, COLON, UNDERSCORE] = [9, 10, 13, 32, 45, 47, 58, 95];
const LONGEST_METHOD = 24;

/** Within a chunked body, the head of a chunk is due. */
const CHUNK = "chunk";

const isUpper = (byte: number): boolean => byte >= 0x41 && byte <= 0x5a;

const isSpace = (byte: number | undefined): boolean => byte === SPACE || byte === TAB;

/** Whether `text`, which is in lower case, stands at `at` in either case. */
function has(bytes: Uint8Array, at: number, end: number, text: string): boolean {
  if (at + text.length > end) return false;
  for (let index = 0; index < text.length; index++) {
    const byte = bytes[at + index]!;
    if ((isUpper(byte) ? byte | 0x20 : byte) !== text.charCodeAt(index)) return false;
  }
  return true;
}

/** Whether the bytes start with a status line. */
function startsResponse(bytes: Uint8Array, at: number, end: number): boolean {
  return has(bytes, at, end, "http/1.") && at + 9 <= end && bytes[at + 8] === SPACE;
}

/** Whether that is of a response that ends its request, as "100 Continue" does not. */
export function startsFinalResponse(bytes: Uint8Array, at: number, end: number): boolean {
  return startsResponse(bytes, at, end) && at + 9 < end && bytes[at + 9] !== 0x31;
}

/** Whether the bytes may be the start of a request line. It is quick to say no. */
export function mayStartRequest(bytes: Uint8Array, at: number, end: number): boolean {
  return methodEnd(bytes, at, end) >= 0;
}

/** Where the space after the method is, or `end` if that may be yet to come; -1 if there is no method. */
function methodEnd(bytes: Uint8Array, start: number, end: number): number {
  let at = start;
  while (
    at < end && at - start <= LONGEST_METHOD &&
    (isUpper(bytes[at]!) || (at > start && (bytes[at] === HYPHEN || bytes[at] === UNDERSCORE)))
  ) at++;
  return at === end || (isSpace(bytes[at]) && at - start >= 3) ? at : -1;
}

/** The name in an absolute target, or in that of a CONNECT. */
function namesOfTarget(bytes: Uint8Array, from: number, to: number, isConnect: boolean): string[] {
  if (bytes[from] === SLASH) return [];
  const colon = bytes.subarray(from, to).indexOf(COLON), isAbsolute = colon > 0 && has(bytes, from + colon, to, "://");
  if (!isAbsolute && !isConnect) return [];
  let start = isAbsolute ? from + colon + 3 : from, at = start;
  for (; at < to && !"/?#".includes(String.fromCharCode(bytes[at]!)); at++) if (bytes[at] === 0x40) start = at + 1;
  return hostNames(bytes, start, at);
}

/** The name in the Host header that lies from `line` up to `to`. */
function namesOfHost(bytes: Uint8Array, line: number, to: number): string[] {
  let from = line + "host:".length;
  while (from < to && bytes[from]! <= SPACE) from++;
  while (to > from && bytes[to - 1]! <= SPACE) to--;
  return hostNames(bytes, from, to);
}

/** The first Host header in bytes from the middle of a request's head, as if that were a request. */
export function readLoneHost(bytes: Uint8Array, at: number, end: number): Message | undefined {
  if (mayStartRequest(bytes, at, end)) return undefined;
  const all = bytes.subarray(0, end);
  for (let next; (next = all.indexOf(LF, at) + 1) > 0; at = next) {
    if (has(bytes, at, next, "host:")) return { kind: "http", names: namesOfHost(bytes, at, next), end };
  }
}

/** The head of the HTTP/1 request that starts at `start`; `undefined` if there is none. */
function readRequest(bytes: Uint8Array, start: number, end: number): Message | undefined {
  let target = methodEnd(bytes, start, end);
  if (target < 0) return undefined;
  while (target < end && isSpace(bytes[target])) target++;
  let at = target;
  while (at < end && (bytes[at]! >= SPACE || bytes[at] === TAB)) at++;
  if (at >= end) {
    const isUncertain = target >= end || !(bytes[target] === SLASH || has(bytes, target, end, "http"));
    return { kind: "http", names: [], end: undefined, isUncertain: isUncertain && !has(bytes, start, end, "connect ") };
  }
  // Servers put up with stray spaces around the version.
  let targetEnd = at;
  while (isSpace(bytes[targetEnd - 1])) targetEnd--;
  targetEnd -= " HTTP/1.1".length;
  if ((bytes[at] !== CR && bytes[at] !== LF) || targetEnd <= target) return undefined;
  if (!isSpace(bytes[targetEnd]) || !has(bytes, targetEnd + 1, at, "http/1.")) return undefined;
  while (isSpace(bytes[targetEnd - 1])) targetEnd--;
  const names = namesOfTarget(bytes, target, targetEnd, has(bytes, start, end, "connect "));
  const head = bytes.subarray(0, end);
  let bodyLength = 0, isChunked = false;
  for (let line = head.indexOf(LF, at) + 1, next; line > 0 && (next = head.indexOf(LF, line) + 1) > 0; line = next) {
    const lineEnd = next - (bytes[next - 2] === CR ? 2 : 1);
    if (lineEnd <= line) {
      const due = isChunked ? CHUNK : undefined;
      return {
        kind: "http",
        names: distinct(names),
        end: next,
        bodyLength: due ? 0 : bodyLength,
        due,
        isToServer: true,
      };
    }
    if (has(bytes, line, lineEnd, "host:")) {
      for (const name of namesOfHost(bytes, line, lineEnd)) names.push(name);
    } else if (has(bytes, line, lineEnd, "content-length:") && lineEnd - line < 64) {
      const digits = String.fromCharCode(...bytes.subarray(line + "content-length:".length, lineEnd)).trim();
      bodyLength = /^\d{1,15}$/.test(digits) ? Number(digits) : 0;
    } else if (has(bytes, line, lineEnd, "transfer-encoding:")) isChunked = true;
  }
  return { kind: "http", names: distinct(names), end: undefined };
}

/** A chunk's size takes no longer a line than this, with its extensions. */
const LONGEST_CHUNK_LINE = 256;

/** The chunk, or the line break behind one, that stands at `at`. The last chunk takes its trailer. */
function readChunk(bytes: Uint8Array, at: number, end: number): Message | undefined {
  const framing = { kind: "http", names: NO_NAMES, end: undefined, isFraming: true, due: CHUNK } as const;
  if (bytes[at] === CR || bytes[at] === LF) return { ...framing, end: at + 1 };
  const line = bytes.subarray(at, Math.min(end, at + LONGEST_CHUNK_LINE)), length = line.indexOf(LF) + 1;
  const digits = /^[\da-f]{1,12}(?=[;\s]|$)/i.exec(String.fromCharCode(...line.subarray(0, length || undefined)))?.[0];
  if (!digits || length === 0) return digits && line.length < LONGEST_CHUNK_LINE ? framing : undefined;
  const size = parseInt(digits, 16), all = bytes.subarray(0, end);
  if (size > 0) return { ...framing, end: at + length + size };
  for (let start = at + length, next; (next = all.indexOf(LF, start) + 1) > 0; start = next) {
    if (next - start <= 2) return { ...framing, end: next, due: undefined };
  }
  return framing;
}

/** A side that responds is a server, and so asks for nothing. */
const RESPONSE: Message = { kind: "http", names: NO_NAMES, end: Infinity, isFraming: true };

function readStream(bytes: Uint8Array, at: number, end: number, { due }: StreamContext): Message | undefined {
  const chunk = due === CHUNK ? readChunk(bytes, at, end) : undefined;
  return chunk ?? (startsResponse(bytes, at, end) ? RESPONSE : readRequest(bytes, at, end));
}

export const HTTP: Analyzer = {
  service: "http",
  firstBytes: "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789abcdef\r\n",
  readStream,
};
