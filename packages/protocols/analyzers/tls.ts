import { concat } from "@capseek/codec";
import type { Analyzer, Context } from "./analyzer.ts";
import { hostNames, type Message, NO_NAMES, UNCERTAIN, wordAt } from "./message.ts";
import { alertOf, ja4Of, serverHelloOf } from "./tls_details.ts";

const [CHANGE_CIPHER_SPEC, ALERT, HANDSHAKE, APPLICATION_DATA] = [20, 21, 22, 23];
const [CLIENT_HELLO, SERVER_HELLO] = [1, 2];
const FATAL = 2;
const RECORD_HEADER = 5;
const LONGEST_RECORD = 2 ** 14 + 2048;

/** Whether the bytes start with the header of a TLS record. */
function startsRecord(bytes: Uint8Array, at: number, end: number): boolean {
  return at + RECORD_HEADER <= end && bytes[at]! >= CHANGE_CIPHER_SPEC && bytes[at]! <= APPLICATION_DATA &&
    bytes[at + 1] === 3 && bytes[at + 2]! <= 4 && (bytes[at + 3]! << 8 | bytes[at + 4]!) <= LONGEST_RECORD;
}

/**
 * The server's name in a handshake message, which is given as soon as its bytes are there: a list that is empty for a
 * client hello without one, "short" if more bytes are needed, and `undefined` for anything but a client hello.
 */
export function readClientHello(bytes: Uint8Array, at: number, end: number): string[] | "short" | undefined {
  const word = (place: number): number => wordAt(bytes, place);
  if ((at < end && bytes[at] !== CLIENT_HELLO) || (at + 1 < end && bytes[at + 1] !== 0)) return undefined;
  if (at + 6 > end) return "short";
  if (bytes[at + 4] !== 3 || bytes[at + 5]! > 4) return undefined;
  const helloEnd = at + 4 + word(at + 2), limit = Math.min(end, helloEnd);
  const ended = (): [] | "short" => end < helloEnd ? "short" : [];
  // The version and the random bytes are followed by the session's ID, the ciphers and the compression methods.
  at += 4 + 2 + 32;
  for (const lengthBytes of [1, 2, 1]) {
    if (at + lengthBytes > limit) return ended();
    at += lengthBytes + (lengthBytes === 1 ? bytes[at]! : word(at));
  }
  for (at += 2; at + 4 <= limit; at += 4 + word(at + 2)) {
    if (word(at) !== 0) continue;
    // The extension's header, the list's length, the type of its first entry, and that name's length.
    const nameAt = at + 4 + 2 + 1 + 2;
    if (nameAt > limit || nameAt + word(nameAt - 2) > limit) return ended();
    return hostNames(bytes, nameAt, nameAt + word(nameAt - 2));
  }
  return at >= helloEnd ? [] : ended();
}

const recordEndOf = (bytes: Uint8Array, at: number): number => at + RECORD_HEADER + wordAt(bytes, at + 3);

/** Whether bytes have all of the handshake message that they start with. */
export function isWholeHello(hello: Uint8Array): boolean {
  return hello.length >= 4 && hello.length >= 4 + wordAt(hello, 2);
}

/** Nothing that a side sends after its first application data is in the clear. */
const ENCRYPTED: Message = { kind: "tls", names: NO_NAMES, end: Infinity, isFraming: true };

/** The client hello that starts with the record at `at`, and may go on in others; `undefined` if there is none. */
function readHello(bytes: Uint8Array, at: number, end: number, readsDetails: boolean): Message | undefined {
  let after = recordEndOf(bytes, at), hello = bytes.subarray(at + RECORD_HEADER, Math.min(end, after));
  let names = readClientHello(hello, 0, hello.length);
  const needsMore = (): boolean => names === "short" || (readsDetails && names !== undefined && !isWholeHello(hello));
  if (needsMore() && after < end) {
    const parts = [];
    for (after = at; startsRecord(bytes, after, end) && bytes[after] === HANDSHAKE; after = recordEndOf(bytes, after)) {
      parts.push(bytes.subarray(after + RECORD_HEADER, Math.min(end, recordEndOf(bytes, after))));
    }
    hello = concat(parts);
    names = readClientHello(hello, 0, hello.length);
  }
  const isUnfinished = needsMore() && (after >= end || (after + RECORD_HEADER > end && bytes[after] === HANDSHAKE));
  if (names === undefined || (names === "short" && !isUnfinished)) return undefined;
  const found = names === "short" ? NO_NAMES : names;
  const requests = readsDetails
    ? [{ name: found[0], ja4: isWholeHello(hello) ? ja4Of(hello, "t") : undefined }]
    : undefined;
  return { kind: "tls", names: found, end: isUnfinished ? undefined : after, isToServer: names !== "short", requests };
}

/** A record that is no client hello, with the server's hello or the fatal alert that it may have. */
function readReply(bytes: Uint8Array, at: number, end: number): Message {
  const content = at + RECORD_HEADER, recordEnd = recordEndOf(bytes, at);
  // An alert of another length is encrypted.
  const isAlert = bytes[at] === ALERT && recordEnd === content + 2;
  const isHello = bytes[at] === HANDSHAKE && bytes[content] === SERVER_HELLO;
  const record = bytes.subarray(content, Math.min(end, recordEnd));
  const isUnfinished = end < recordEnd && (isAlert || (isHello && !isWholeHello(record)));
  const reply = isHello
    ? serverHelloOf(record)
    : isAlert && !isUnfinished && record[0] === FATAL
    ? alertOf(record[1]!)
    : undefined;
  return { kind: "tls", names: NO_NAMES, end: isUnfinished ? undefined : recordEnd, isFraming: true, reply };
}

/** The record that starts at `at`, or the client hello that does; `undefined` if there is none. */
export function readTls(bytes: Uint8Array, at: number, end: number, { readsDetails }: Context): Message | undefined {
  if (at + RECORD_HEADER > end) return at + 1 === end || bytes[at + 1] === 3 ? UNCERTAIN : undefined;
  if (!startsRecord(bytes, at, end)) return undefined;
  if (bytes[at] === APPLICATION_DATA) return ENCRYPTED;
  // A record's header alone does not tell which hello follows.
  if (bytes[at] === HANDSHAKE && at + RECORD_HEADER === end && readsDetails) return UNCERTAIN;
  const hello = bytes[at] === HANDSHAKE ? readHello(bytes, at, end, readsDetails) : undefined;
  if (hello || readsDetails) return hello ?? readReply(bytes, at, end);
  return { kind: "tls", names: NO_NAMES, end: recordEndOf(bytes, at), isFraming: true };
}

export const TLS: Analyzer = { service: "tls", firstBytes: "\x14\x15\x16\x17", readStream: readTls };
