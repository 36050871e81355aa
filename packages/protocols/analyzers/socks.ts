// What a client says to a proxy in SOCKS 4, 4a and 5 (RFC 1928 and 1929), up to the bytes that the proxy passes on.
import { formatAddress } from "@capseek/codec";
import type { Analyzer, StreamContext } from "./analyzer.ts";
import { hostNames, type Message, NO_NAMES, UNCERTAIN } from "./message.ts";

const [PASSWORD, SOCKS_4, SOCKS_5] = [1, 4, 5];
const [CONNECT, BIND, UDP_ASSOCIATE] = [1, 2, 3];
const [IPV4, DOMAIN, IPV6] = [1, 3, 4];

/** Methods of authentication are numbered up to this, or from 0x80. No client offers more than so many. */
const LAST_METHOD = 9;
const LONGEST_TEXT = 255;

/** After version 5's greeting, a password or the request is due. */
const AFTER_GREETING = "socks";

const UNFINISHED: Message = { kind: "socks", names: NO_NAMES, end: undefined };

function beforeRequest(end: number): Message {
  return { kind: "socks", names: NO_NAMES, end, isFraming: true, due: AFTER_GREETING };
}

function toAddress(address: Uint8Array | undefined, end: number): Message {
  return { kind: "socks", names: NO_NAMES, address: address && formatAddress(address), end };
}

/** Where the printable bytes from `at` end. */
function textEnd(bytes: Uint8Array, at: number, end: number): number {
  const limit = Math.min(end, at + LONGEST_TEXT);
  while (at < limit && bytes[at]! >= 0x20 && bytes[at]! < 0x7f) at++;
  return at;
}

/** A version, a command, a port, an address and a user. In 4a, the address is 0.0.0.x and a name follows. */
function readVersion4(bytes: Uint8Array, at: number, end: number): Message | undefined {
  if (at + 1 < end && bytes[at + 1] !== CONNECT && bytes[at + 1] !== BIND) return undefined;
  const userEnd = textEnd(bytes, at + 8, end);
  if (userEnd >= end) return UNCERTAIN;
  if (bytes[userEnd] !== 0) return undefined;
  if (bytes[at + 4] !== 0) {
    // Little tells such a request from other bytes, except that the client then waits for the answer.
    return userEnd + 1 === end ? toAddress(bytes.subarray(at + 4, at + 8), end) : undefined;
  }
  if (bytes[at + 5] !== 0 || bytes[at + 6] !== 0 || bytes[at + 7] === 0) return undefined;
  const nameEnd = textEnd(bytes, userEnd + 1, end);
  if (nameEnd === end) return UNFINISHED;
  if (bytes[nameEnd] !== 0 || nameEnd === userEnd + 1) return undefined;
  return { kind: "socks", names: hostNames(bytes, userEnd + 1, nameEnd), end: nameEnd + 1 };
}

/** A version, a command, a zero, a type of address, that address and a port. */
function readRequest(bytes: Uint8Array, at: number, end: number): Message | undefined {
  if (at + 5 > end) return UNFINISHED;
  const command = bytes[at + 1]!, type = bytes[at + 3];
  if (command < CONNECT || command > UDP_ASSOCIATE || bytes[at + 2] !== 0) return undefined;
  if (type === IPV4 || type === IPV6) {
    const addressEnd = at + (type === IPV4 ? 8 : 20);
    return toAddress(addressEnd <= end ? bytes.subarray(at + 4, addressEnd) : undefined, addressEnd + 2);
  }
  if (type !== DOMAIN) return undefined;
  const nameEnd = at + 5 + bytes[at + 4]!;
  return nameEnd > end ? UNFINISHED : { kind: "socks", names: hostNames(bytes, at + 5, nameEnd), end: nameEnd + 2 };
}

/** A version, a user and a password, each of the two behind its length. */
function readPassword(bytes: Uint8Array, at: number, end: number): Message {
  const userEnd = at + 1 < end ? at + 2 + bytes[at + 1]! : end;
  return userEnd < end ? beforeRequest(userEnd + 1 + bytes[userEnd]!) : UNFINISHED;
}

/** A version, and the methods of authentication behind their count. */
function readGreeting(bytes: Uint8Array, at: number, end: number): Message | undefined {
  if (at + 1 === end) return UNCERTAIN;
  const count = bytes[at + 1]!, after = at + 2 + count;
  if (count === 0 || count > LAST_METHOD) return undefined;
  if (bytes.subarray(at + 2, Math.min(after, end)).some((it) => it > LAST_METHOD && it < 0x80)) return undefined;
  if (after > end) return UNCERTAIN;
  // A client that does not wait for the answer goes on with its request.
  const isWhole = after === end || (bytes[after] === SOCKS_5 && (after + 1 === end || bytes[after + 1] === CONNECT));
  return isWhole || (bytes[after] === PASSWORD && count === 1 && bytes[at + 2] === 2)
    ? beforeRequest(after)
    : undefined;
}

function readStream(bytes: Uint8Array, at: number, end: number, { due }: StreamContext): Message | undefined {
  if (bytes[at] === SOCKS_4) return readVersion4(bytes, at, end);
  if (due === AFTER_GREETING) {
    return bytes[at] === PASSWORD ? readPassword(bytes, at, end) : readRequest(bytes, at, end);
  }
  if (bytes[at] !== SOCKS_5) return undefined;
  // Without its greeting, a request is believed only if it has a printable name.
  const hasName = at + 5 < end && bytes[at + 3] === DOMAIN && bytes[at + 4]! > 2 &&
    textEnd(bytes, at + 5, end) >= Math.min(end, at + 5 + bytes[at + 4]!);
  return hasName ? readRequest(bytes, at, end) : readGreeting(bytes, at, end);
}

export const SOCKS: Analyzer = { service: "socks", firstBytes: "\x01\x04\x05", readStream };
