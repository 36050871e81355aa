/**
 * Version 1 of the Community ID, which Zeek, Suricata and Wireshark give a flow.
 *
 * @module
 */
import { Buffer } from "node:buffer";
import process from "node:process";
import { InvalidSelection, viewOf } from "@capseek/codec";
import { addressWords, Key, Kind } from "@capseek/dissect";

const [ICMP, ESP, ICMP6] = [1, 50, 58];
const WITH_PORTS = [6, 17, 132];

/** The ICMP types that answer each other. */
const PAIRS: Record<number, readonly (readonly [number, number])[]> = {
  [ICMP]: [[8, 0], [13, 14], [15, 16], [10, 9], [17, 18]],
  [ICMP6]: [[128, 129], [133, 134], [135, 136], [130, 131], [139, 140], [144, 145]],
};

/** What is hashed: a seed, two addresses, a protocol and two ports. Making a buffer costs as much as hashing it. */
const bytes = new Uint8Array(40), view = viewOf(bytes);

/** Whether the packets of a flow may have several IDs, by their type and code. */
export function isIcmp(key: Int32Array): boolean {
  return (key[Key.KIND]! & 0xff) in PAIRS;
}

/** The ID of a key, whose source is the sender. For ICMP, `typeAndCode` is the header's first two bytes. */
export function communityIdOf(key: Int32Array, seed: number, typeAndCode = 0): string {
  return hashOf(key, seed, typeAndCode, []);
}

/** That ID, and any other that a sensor gives the flow: Suricata hashes two zero ports for ESP. */
export function communityIdsOf(key: Int32Array, seed: number, typeAndCode = 0): string[] {
  const id = communityIdOf(key, seed, typeAndCode);
  return (key[Key.KIND]! & 0xff) === ESP ? [id, hashOf(key, seed, typeAndCode, [0, 0])] : [id];
}

function hashOf(key: Int32Array, seed: number, typeAndCode: number, withoutPorts: number[]): string {
  const protocol = key[Key.KIND]! & 0xff, length = 4 * addressWords(key), type = typeAndCode >> 8;
  const pair = PAIRS[protocol]?.find((types) => types.includes(type));
  const ports = isIcmp(key)
    ? [type, pair ? pair[0] + pair[1] - type : typeAndCode & 0xff]
    : WITH_PORTS.includes(protocol) && key[Key.KIND]! & Kind.HAS_PORTS
    ? [key[Key.PORTS]! >>> 16, key[Key.PORTS]! & 0xffff]
    : withoutPorts;
  let order = 0;
  for (let word = 0; order === 0 && word < length / 4; word++) {
    order = (key[Key.SOURCE + word]! >>> 0) - (key[Key.DESTINATION + word]! >>> 0);
  }
  // A message that has no answer is taken as it went.
  const isTurned = (order || ports[0]! - ports[1]!) > 0 && (pair !== undefined || !isIcmp(key));
  view.setUint16(0, seed);
  for (const [end, start] of (isTurned ? [Key.DESTINATION, Key.SOURCE] : [Key.SOURCE, Key.DESTINATION]).entries()) {
    for (let word = 0; word < length / 4; word++) view.setInt32(2 + end * length + 4 * word, key[start + word]!);
  }
  view.setUint16(2 + 2 * length, protocol << 8);
  (isTurned ? ports.reverse() : ports).forEach((port, at) => view.setUint16(4 + 2 * length + 2 * at, port));
  const hashed = bytes.subarray(0, 4 + 2 * length + 2 * ports.length);
  return `1:${process.getBuiltinModule("node:crypto").hash("sha1", hashed, "base64")}`;
}

/** An ID as `communityIdOf` spells it. It may be typed without its version, in hexadecimal, or as JSON escapes it. */
export function readCommunityId(typed: string): string {
  const text = typed.trim().replace(/^1:/, "").replaceAll("\\/", "/");
  const encoding = /^[\da-f]{40}$/i.test(text) ? "hex" : /^[\w+/-]{27}=?$/.test(text) ? "base64" : undefined;
  if (encoding) return `1:${Buffer.from(text, encoding).toString("base64")}`;
  throw new InvalidSelection(`Cannot use "${typed}" as a Community ID: expected "1:" and 28 characters of base64`);
}
