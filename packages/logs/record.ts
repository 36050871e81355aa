import { InvalidSelection } from "@capseek/codec";
import { Key, Kind, orient } from "@capseek/dissect";
import { networkOf } from "@capseek/flows/internal";
import { readTime } from "@capseek/times";
import { groupNameOf, nameOf } from "./flow_names.ts";

/** What a log record says of its conversation. */
export interface LogRecord {
  /** The flows that it may mean, as oriented keys with their names: several where it names no protocol. */
  readonly flows: readonly { readonly key: Int32Array; readonly name: string }[];
  /** Whether it lacks a port, and so means a group of flows between its two addresses. */
  readonly isGroup: boolean;
  /** In seconds since 1970: when it happened, and what it is known to have lasted from and to. NaN if it does not say. */
  readonly at: number;
  readonly from: number;
  readonly to: number;
  /** Whether its time is cut to the second, so that it may mean several connections. */
  readonly isCoarse?: boolean;
}

/** The fields of a record, as its format has them. */
export interface Fields {
  readonly source: unknown;
  readonly sourcePort: unknown;
  readonly destination: unknown;
  readonly destinationPort: unknown;
  /** A name or a number. */
  readonly protocol: unknown;
  readonly at: number;
  readonly from?: number;
  readonly to?: number;
  readonly isCoarse?: boolean;
}

/** A line is no record, or has a field that makes no sense. */
export class Unreadable extends Error {}

const [ICMP, TCP, UDP, ICMP6] = [1, 6, 17, 58];
const WITH_PORTS = [TCP, UDP, 132, 136];

// deno-fmt-ignore
const PROTOCOLS = new Map(Object.entries({
  icmp: ICMP, igmp: 2, "ip-in-ip": 4, ipip: 4, ipv4: 4, tcp: TCP, udp: UDP, ipv6: 41, rsvp: 46, gre: 47, esp: 50, ah: 51,
  "ipv6-icmp": ICMP6, icmpv6: ICMP6, icmp6: ICMP6, eigrp: 88, ospf: 89, ospfigp: 89, pim: 103, vrrp: 112,
  l2tp: 115, sctp: 132, udplite: 136,
}));

function protocolOf(given: unknown, isIpv6: boolean): number | undefined {
  if (given === undefined) return undefined;
  const text = String(given).toLowerCase().replace(/^proto:/, "");
  const number = /^\d{1,3}$/.test(text) ? Number(text) : PROTOCOLS.get(text);
  if (number === undefined || number > 255) throw new Unreadable(`its protocol "${text}" is not known`);
  // Zeek calls both kinds "icmp".
  return number === ICMP && isIpv6 ? ICMP6 : number;
}

/** Most of Zeek's logs name no protocol, and write the types of ICMP in place of ports. */
function protocolsWith(ports: readonly number[], isIpv6: boolean): number[] {
  const areTypes = ports.every((port) => port <= 18 || (isIpv6 && port >= 128 && port <= 145));
  return [TCP, UDP, ...areTypes ? [isIpv6 ? ICMP6 : ICMP] : []];
}

function addressOf(given: unknown): { kind: number; words: readonly number[] } {
  try {
    if (typeof given === "string" && !given.includes("/")) return networkOf(given);
  } catch (error) {
    if (!(error instanceof InvalidSelection)) throw error;
  }
  throw new Unreadable(`"${String(given)}" is no IP address`);
}

function portOf(given: unknown): number | undefined {
  if (given === undefined) return undefined;
  if (/^\d{1,5}$/.test(String(given)) && Number(given) <= 0xffff) return Number(given);
  throw new Unreadable(`"${String(given)}" is no port`);
}

/** A record from its fields. */
export function recordOf(fields: Fields): LogRecord {
  const [source, destination] = [addressOf(fields.source), addressOf(fields.destination)];
  if (source.kind !== destination.kind) throw new Unreadable("one of its addresses is IPv4, and the other IPv6");
  const isIpv6 = source.kind === Kind.IPV6, named = protocolOf(fields.protocol, isIpv6);
  const keyOf = (protocol: number, [sourcePort = 0, destinationPort = 0]: readonly number[]): Int32Array => {
    const key = new Int32Array(Key.WORDS), hasPorts = WITH_PORTS.includes(protocol);
    key[Key.KIND] = source.kind | protocol | (hasPorts ? Kind.HAS_PORTS : 0);
    if (hasPorts) key[Key.PORTS] = sourcePort << 16 | destinationPort;
    key.set(source.words, Key.SOURCE);
    key.set(destination.words, Key.DESTINATION);
    orient(key);
    return key;
  };
  const given = [fields.sourcePort, fields.destinationPort].map(portOf).filter((port) => port !== undefined);
  // A sensor writes zeros for the ports of a protocol that it does not decode.
  const ports = named === TCP || named === UDP || given.some((port) => port > 0) ? given : [];
  const isGroup = ports.length < 2 && (named === undefined || WITH_PORTS.includes(named));
  const flows = (named !== undefined || isGroup ? [named] : protocolsWith(ports, isIpv6)).map((protocol) => {
    const key = keyOf(protocol ?? 0, ports);
    return { key, name: isGroup ? groupNameOf(key, protocol, ports[0]) : nameOf(key) };
  });
  const { at, from = NaN, to = NaN, isCoarse } = fields;
  return { flows, isGroup, at, from: from < at ? from : at, to: to > at ? to : at, isCoarse };
}

/** A log's time in seconds since 1970; NaN for none. `zone` is for text that names none. */
export function secondsOf(given: unknown, zone: string | undefined): number {
  if (given === undefined) return NaN;
  const text = String(given);
  if (/^\d+(\.\d+)?(e\+?\d+)?$/i.test(text)) {
    // Seconds, milliseconds, microseconds and nanoseconds are told apart by their size.
    const number = Number(text);
    return number / 1000 ** [1e11, 1e14, 1e17].filter((limit) => number >= limit).length;
  }
  const [, whole, fraction = "", offset] = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(\.\d+)?(Z|[+-]\d\d:?\d\d)$/.exec(text) ??
    [];
  const quick = whole ? Date.parse(whole + offset!.replace(/(\d\d)(\d\d)$/, "$1:$2")) : NaN;
  if (!Number.isNaN(quick)) return quick / 1000 + Number(`0${fraction}`);
  try {
    const time = readTime(text, zone);
    if (typeof time === "bigint") return Number(time) / 1e9;
  } catch (error) {
    throw error instanceof InvalidSelection ? new Unreadable(error.message.replace(/^Cannot/, "cannot")) : error;
  }
  throw new Unreadable(`its time "${text}" has no date`);
}
