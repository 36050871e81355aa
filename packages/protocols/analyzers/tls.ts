import { hostNames, type Message } from "./message.ts";

const [CHANGE_CIPHER_SPEC, HANDSHAKE, APPLICATION_DATA] = [20, 22, 23];
const CLIENT_HELLO = 1;
const RECORD_HEADER = 5;
const LONGEST_RECORD = 2 ** 14 + 2048;

/** Whether the bytes start with the header of a TLS record. */
export function startsRecord(bytes: Uint8Array, at: number, end: number): boolean {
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

/** The client hello that starts with the record at `at`, and may go on in others; `undefined` if there is none. */
export function readTls(bytes: Uint8Array, at: number, end: number): Message | undefined {
  if (bytes[at] === CHANGE_CIPHER_SPEC) {
    // A second hello, which the server has asked for, follows such a record.
    const isBeforeHello = startsRecord(bytes, at, end) && at + 6 < end && bytes[at + 6] === HANDSHAKE;
    return isBeforeHello ? readTls(bytes, at + 6, end) : undefined;
  }
  const parts: Uint8Array[] = [];
  let length = 0;
  for (; at + RECORD_HEADER <= end && bytes[at] === HANDSHAKE && startsRecord(bytes, at, end);) {
    const recordEnd = at + RECORD_HEADER + (bytes[at + 3]! << 8 | bytes[at + 4]!);
    const part = bytes.subarray(at + RECORD_HEADER, Math.min(end, recordEnd));
    const names = parts.push(part) === 1 ? readClientHello(part, 0, part.length) : "short";
    if (names !== "short") return names && { kind: "tls", names, end: recordEnd };
    length += part.length;
    at = recordEnd;
  }
  const names = parts.length > 1 ? readClientHello(joined(parts, length), 0, length) : "short";
  if (names !== "short") return names && { kind: "tls", names, end: at };
  const mayGoOn = at + RECORD_HEADER > end && (at >= end || bytes[at] === HANDSHAKE) &&
    (at + 1 >= end || bytes[at + 1] === 3);
  return mayGoOn ? { kind: "tls", names: [], end: undefined, isUncertain: parts.length === 0 } : undefined;
}

function joined(parts: readonly Uint8Array[], length: number): Uint8Array {
  const all = new Uint8Array(length);
  parts.reduce((at, part) => (all.set(part, at), at + part.length), 0);
  return all;
}
