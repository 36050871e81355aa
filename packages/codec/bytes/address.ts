import { toHex, viewOf } from "./bytes.ts";
import { invalid } from "../error.ts";

/** The usual text of an address: IPv4 for 4 bytes, IPv6 (RFC 5952) for 16, and colon-separated bytes otherwise. */
export function formatAddress(bytes: Uint8Array): string {
  if (bytes.length === 4) return `${bytes[0]}.${bytes[1]}.${bytes[2]}.${bytes[3]}`;
  if (bytes.length !== 16) return toHex(bytes, ":");
  const view = viewOf(bytes);
  const groups = Array.from({ length: 8 }, (_, at) => view.getUint16(at * 2).toString(16));
  if (groups.join(":").startsWith("0:0:0:0:0:ffff:")) return `::ffff:${formatAddress(bytes.subarray(12))}`;
  let longest = 1;
  let end = 0;
  for (let at = 0, zeros = 0; at < 8; at++) {
    zeros = groups[at] === "0" ? zeros + 1 : 0;
    if (zeros > longest) [longest, end] = [zeros, at + 1];
  }
  return end === 0 ? groups.join(":") : `${groups.slice(0, end - longest).join(":")}::${groups.slice(end).join(":")}`;
}

/** The bytes of an IPv4 (`length` 4), IPv6 (16), EUI-48 (6) or EUI-64 (8) address. */
export function parseAddress(text: string, length: number): Uint8Array {
  const parse = length === 4 ? parseIpv4 : length === 16 ? parseIpv6 : parseEui;
  const bytes = typeof text === "string" ? parse(text) : undefined;
  if (bytes?.length === length) return Uint8Array.from(bytes);
  const kind = length === 4 ? "IPv4" : length === 16 ? "IPv6" : `EUI-${length * 8}`;
  throw invalid(`Cannot use "${text}" as an ${kind} address`);
}

function parseIpv4(text: string): number[] | undefined {
  const parts = text.split(".");
  const valid = parts.length === 4 && parts.every((part) => /^(0|[1-9]\d{0,2})$/.test(part) && Number(part) < 256);
  return valid ? parts.map(Number) : undefined;
}

function parseEui(text: string): number[] | undefined {
  return /^[\da-f]{2}([:-][\da-f]{2})+$/i.test(text) ? text.split(/[:-]/).map((part) => parseInt(part, 16)) : undefined;
}

function parseIpv6(text: string): number[] | undefined {
  const sides = text.split("::");
  const halves = sides.map((side, at) => parseGroups(side, at === sides.length - 1));
  const [head, tail] = halves;
  if (halves.length === 1) return head;
  if (halves.length > 2 || !head || !tail || head.length + tail.length > 14) return undefined;
  return [...head, ...new Array<number>(16 - head.length - tail.length).fill(0), ...tail];
}

function parseGroups(text: string, mayEndInIpv4: boolean): number[] | undefined {
  const bytes: number[] = [];
  const groups = text === "" ? [] : text.split(":");
  for (const [at, group] of groups.entries()) {
    const embedded = mayEndInIpv4 && at === groups.length - 1 ? parseIpv4(group) : undefined;
    if (embedded) bytes.push(...embedded);
    else if (/^[\da-f]{1,4}$/i.test(group)) bytes.push(parseInt(group, 16) >> 8, parseInt(group, 16) & 0xff);
    else return undefined;
  }
  return bytes;
}
