// The heads of HTTP/1 messages, and the framing of their bodies.
import type { Analyzer, StreamContext } from "./analyzer.ts";
import { has, HeaderFields, isUpper, namesOfHost } from "./http_fields.ts";
import {
  CUT_MARK,
  distinct,
  hostNames,
  type Message,
  NO_NAMES,
  startsWith,
  UNCERTAIN,
  UNTIL_CLOSE,
  wireText,
} from "./message.ts";

const [TAB, LF, CR, SPACE, HYPHEN, SLASH, COLON, UNDERSCORE] = [9, 10, 13, 32, 45, 47, 58, 95];
const LONGEST_METHOD = 24;

/** Servers refuse a longer target. */
export const LONGEST_TARGET = 16_384;

/** A request line that was cut before its version is believed only with one of these. */
const USUAL_METHODS = ["GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "PATCH"];
const LOWER_METHODS = USUAL_METHODS.map((method) => `${method.toLowerCase()} `);

/** Within a chunked body, the head of a chunk is due. */
const CHUNK = "chunk";

const isSpace = (byte: number | undefined): boolean => byte === SPACE || byte === TAB;

/** Whether the bytes start with a status line. */
function startsResponse(bytes: Uint8Array, at: number, end: number): boolean {
  return has(bytes, at, end, "http/1.") && at + 9 <= end && bytes[at + 8] === SPACE;
}

/** Whether that is of a response that ends its request, as "100 Continue" does not. */
export function startsFinalResponse(bytes: Uint8Array, at: number, end: number): boolean {
  return startsResponse(bytes, at, end) && at + 9 < end && bytes[at + 9] !== 0x31;
}

/** Whether the bytes may be the start of a request line or a status line. It is quick to say no. */
export function mayStartMessage(bytes: Uint8Array, at: number, end: number): boolean {
  return methodEnd(bytes, at, end) >= 0 || startsResponse(bytes, at, end);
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

/** The first Host header in bytes from the middle of a request's head, as if that were a request. */
export function readLoneHost(bytes: Uint8Array, at: number, end: number): Message | undefined {
  if (mayStartMessage(bytes, at, end)) return undefined;
  const all = bytes.subarray(0, end);
  for (let next; (next = all.indexOf(LF, at) + 1) > 0; at = next) {
    if (has(bytes, at, next, "host:")) return { kind: "http", names: namesOfHost(bytes, at, next), end };
  }
}

const fields = new HeaderFields();

function methodOf(bytes: Uint8Array, start: number, end: number): string {
  return USUAL_METHODS.find((it) => it.length === end - start && startsWith(bytes, start, end, it)) ??
    wireText(bytes, start, end, LONGEST_METHOD + 1);
}

/** The head of the HTTP/1 request that starts at `start`; `undefined` if there is none. */
function readRequest(bytes: Uint8Array, start: number, end: number, readsDetails: boolean): Message | undefined {
  let afterMethod = methodEnd(bytes, start, end);
  // Some servers take a method in lower case, or control characters in a target.
  if (afterMethod < 0 && !isUpper(bytes[start]!)) {
    afterMethod = start + (LOWER_METHODS.find((it) => has(bytes, start, end, it))?.length ?? -start) - 1;
  }
  if (afterMethod < 0) return undefined;
  let target = afterMethod;
  while (target < end && isSpace(bytes[target])) target++;
  const isPath = bytes[target] === SLASH;
  let at = target;
  while (at < end && (bytes[at]! >= SPACE || bytes[at] === TAB || (isPath && bytes[at] !== CR && bytes[at] !== LF))) {
    at++;
  }
  if (at >= end) {
    const hasTarget = target < end && (bytes[target] === SLASH || has(bytes, target, end, "http"));
    if (!hasTarget && !has(bytes, start, end, "connect ")) return UNCERTAIN;
    const method = methodOf(bytes, start, afterMethod), isRequest = readsDetails && USUAL_METHODS.includes(method);
    const text = isRequest ? wireText(bytes, target, end, LONGEST_TARGET) : "", whole = /^(\S+) /.exec(text)?.[1];
    const requests = isRequest
      ? [{ name: undefined, method, target: whole ?? text.replace(/…?$/, CUT_MARK) }]
      : undefined;
    return { kind: "http", names: NO_NAMES, end: undefined, requests };
  }
  // Servers put up with stray spaces around the version.
  let targetEnd = at;
  while (isSpace(bytes[targetEnd - 1])) targetEnd--;
  targetEnd -= " HTTP/1.1".length;
  if ((bytes[at] !== CR && bytes[at] !== LF) || targetEnd <= target) return undefined;
  if (!isSpace(bytes[targetEnd]) || !has(bytes, targetEnd + 1, at, "http/1.")) return undefined;
  while (isSpace(bytes[targetEnd - 1])) targetEnd--;
  const { hosts, headEnd, length = 0, isChunked, userAgent, bodyHead } = fields.read(bytes, at, end, readsDetails);
  const names = distinct([...namesOfTarget(bytes, target, targetEnd, has(bytes, start, end, "connect ")), ...hosts]);
  const requests = !readsDetails ? undefined : [{
    name: names[0],
    method: methodOf(bytes, start, afterMethod),
    target: wireText(bytes, target, targetEnd, LONGEST_TARGET),
    userAgent,
  }];
  const [bodyLength, due] = isChunked ? [0, CHUNK] : [length, undefined];
  return { kind: "http", names, end: headEnd, bodyLength, due, isToServer: headEnd !== undefined, requests, bodyHead };
}

/** The head of a response. Whether it has the body that it announces depends on its request too. */
function readResponse(bytes: Uint8Array, start: number, end: number): Message | undefined {
  let digitsAt = start + "HTTP/1.1".length;
  while (digitsAt < end && isSpace(bytes[digitsAt])) digitsAt++;
  if (digitsAt + 3 > end) return UNCERTAIN;
  const status = String.fromCharCode(bytes[digitsAt]!, bytes[digitsAt + 1]!, bytes[digitsAt + 2]!),
    code = Number(status);
  if (!(code >= 100)) return undefined;
  const { headEnd, length = UNTIL_CLOSE, isChunked, bodyHead } = fields.read(bytes, digitsAt, end, true);
  if (code === 206) bodyHead!.isRange ??= true;
  const hasBody = code >= 200 && code !== 204 && code !== 304;
  const bodyLength = hasBody && !isChunked ? length : 0, due = hasBody && isChunked ? CHUNK : undefined;
  const reply = { status, isError: code >= 400 };
  return { kind: "http", names: NO_NAMES, end: headEnd, isFraming: true, bodyLength, due, reply, bodyHead };
}

/** A chunk's size takes no longer a line than this, with its extensions. */
const LONGEST_CHUNK_LINE = 256;

const IN_CHUNKS: Message = {
  kind: "http",
  names: NO_NAMES,
  end: undefined,
  isFraming: true,
  isChunk: true,
  due: CHUNK,
};

function hexValue(byte: number): number {
  return byte >= 0x30 && byte <= 0x39
    ? byte - 0x30
    : (byte | 0x20) >= 0x61 && (byte | 0x20) <= 0x66
    ? (byte | 0x20) - 0x57
    : -1;
}

/** The head of the chunk at `at`, or the line break behind a chunk. The last chunk takes its trailer. */
function readChunk(bytes: Uint8Array, at: number, end: number): Message | undefined {
  if (bytes[at] === CR || bytes[at] === LF) return { ...IN_CHUNKS, end: at + 1 };
  let size = 0, after = at;
  for (; after < end && hexValue(bytes[after]!) >= 0; after++) size = size * 16 + hexValue(bytes[after]!);
  if (after === at || size >= UNTIL_CLOSE || (after < end && bytes[after]! > SPACE && bytes[after] !== 0x3b)) {
    return undefined;
  }
  while (after < end && after - at < LONGEST_CHUNK_LINE && bytes[after] !== LF) after++;
  if (after === end) return IN_CHUNKS;
  if (bytes[after] !== LF) return undefined;
  if (size > 0) return { ...IN_CHUNKS, end: after + 1, bodyLength: size };
  const { headEnd } = fields.read(bytes, after, end, false);
  return headEnd === undefined ? IN_CHUNKS : { ...IN_CHUNKS, end: headEnd, due: undefined };
}

/** A side that responds is a server, and so asks for nothing. */
const RESPONSE: Message = { kind: "http", names: NO_NAMES, end: Infinity, isFraming: true };

function readStream(
  bytes: Uint8Array,
  at: number,
  end: number,
  { due, readsDetails }: StreamContext,
): Message | undefined {
  const chunk = due === CHUNK ? readChunk(bytes, at, end) : undefined;
  if (chunk) return chunk;
  if (startsResponse(bytes, at, end)) return readsDetails ? readResponse(bytes, at, end) : RESPONSE;
  const mayBeResponse = end - at < "HTTP/1.1 ".length && startsWith(bytes, at, end, "HTTP/");
  return mayBeResponse ? UNCERTAIN : readRequest(bytes, at, end, readsDetails);
}

export const HTTP: Analyzer = {
  service: "http",
  firstBytes: "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789abcdefghop\r\n",
  readStream,
};
