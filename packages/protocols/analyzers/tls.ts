import type { Analyzer } from "./analyzer.ts";
import { hostNames, joined, type Message, NO_NAMES, UNCERTAIN } from "./message.ts";

const [CHANGE_CIPHER_SPEC, HANDSHAKE, APPLICATION_DATA] = [20, 22, 23];
const CLIENT_HELLO = 1;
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
  const word = (place: number): number => bytes[place]! << 8 | bytes[place + 1]!;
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

const recordEndOf = (bytes: Uint8Array, at: number): number =>
  at + RECORD_HEADER + (bytes[at + 3]! << 8 | bytes[at + 4]!);

/** Nothing that a side sends after its first application data is in the clear. */
const ENCRYPTED: Message = { kind: "tls", names: NO_NAMES, end: Infinity, isFraming: true };
const UNFINISHED: Message = { kind: "tls", names: NO_NAMES, end: undefined };

/** The client hello that starts with the record at `at`, and may go on in others; `undefined` if there is none. */
function readHello(bytes: Uint8Array, at: number, end: number): Message | undefined {
  let after = recordEndOf(bytes, at), names = readClientHello(bytes, at + RECORD_HEADER, Math.min(end, after));
  if (names === "short" && after < end) {
    const parts = [];
    for (after = at; startsRecord(bytes, after, end) && bytes[after] === HANDSHAKE; after = recordEndOf(bytes, after)) {
      parts.push(bytes.subarray(after + RECORD_HEADER, Math.min(end, recordEndOf(bytes, after))));
    }
    const hello = joined(parts);
    names = readClientHello(hello, 0, hello.length);
  }
  if (names !== "short") return names && { kind: "tls", names, end: after, isToServer: true };
  return after >= end || (after + RECORD_HEADER > end && bytes[after] === HANDSHAKE) ? UNFINISHED : undefined;
}

/** The record that starts at `at`, or the client hello that does; `undefined` if there is none. */
export function readTls(bytes: Uint8Array, at: number, end: number): Message | undefined {
  if (at + RECORD_HEADER > end) return at + 1 === end || bytes[at + 1] === 3 ? UNCERTAIN : undefined;
  if (!startsRecord(bytes, at, end)) return undefined;
  if (bytes[at] === APPLICATION_DATA) return ENCRYPTED;
  const hello = bytes[at] === HANDSHAKE ? readHello(bytes, at, end) : undefined;
  return hello ?? { kind: "tls", names: NO_NAMES, end: recordEndOf(bytes, at), isFraming: true };
}

export const TLS: Analyzer = { service: "tls", firstBytes: "\x14\x15\x16\x17", readStream: readTls };
