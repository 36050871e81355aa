import { InvalidSelection } from "@capseek/codec";
import { Key, Kind, orient } from "@capseek/dissect";
import { networkOf } from "@capseek/flows/parts";
import { readTime } from "@capseek/times";

/** What a log record says of its conversation. */
export interface LogRecord {
  /** The oriented keys of the flows that it may mean: two where it does not say whether TCP or UDP. */
  readonly keys: readonly Int32Array[];
  /** In seconds since 1970: when it happened, and what it is known to have lasted from and to. NaN if it does not say. */
  readonly at: number;
  readonly from: number;
  readonly to: number;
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
}

/** A line is no record, or has a field that makes no sense. */
export class Unreadable extends Error {}

const [ICMP, TCP, UDP, ICMP6] = [1, 6, 17, 58];
const WITH_PORTS = [TCP, UDP, 132, 136];

// deno-fmt-ignore
const PROTOCOLS = new Map(Object.entries({
  icmp: ICMP, igmp: 2, "ip-in-ip": 4, ipip: 4, tcp: TCP, udp: UDP, ipv6: 41, gre: 47, esp: 50, ah: 51,
  "ipv6-icmp": ICMP6, icmpv6: ICMP6, icmp6: ICMP6, ospf: 89, ospfigp: 89, pim: 103, vrrp: 112, sctp: 132, udplite: 136,
}));

function protocolsOf(given: unknown, isIpv6: boolean): number[] {
  if (given === undefined) return [TCP, UDP];
  const text = String(given).toLowerCase().replace(/^proto:/, "");
  const number = /^\d{1,3}$/.test(text) ? Number(text) : PROTOCOLS.get(text);
  if (number === undefined || number > 255) throw new Unreadable(`its protocol "${text}" is not known`);
  // Zeek calls both kinds "icmp".
  return [number === ICMP && isIpv6 ? ICMP6 : number];
}

function addressOf(given: unknown): { kind: number; words: readonly number[] } {
  try {
    if (typeof given === "string" && !given.includes("/")) return networkOf(given);
  } catch (error) {
    if (!(error instanceof InvalidSelection)) throw error;
  }
  throw new Unreadable(given === undefined ? "it has only one address" : `"${String(given)}" is no IP address`);
}

function portOf(given: unknown): number {
  if (/^\d{1,5}$/.test(String(given)) && Number(given) <= 0xffff) return Number(given);
  throw new Unreadable(given === undefined ? "it lacks a port" : `"${String(given)}" is no port`);
}

/** A record from its fields. */
export function recordOf(fields: Fields): LogRecord {
  const [source, destination] = [addressOf(fields.source), addressOf(fields.destination)];
  if (source.kind !== destination.kind) throw new Unreadable("one of its addresses is IPv4, and the other IPv6");
  const keys = protocolsOf(fields.protocol, source.kind === Kind.IPV6).map((protocol) => {
    const key = new Int32Array(Key.WORDS), hasPorts = WITH_PORTS.includes(protocol);
    key[Key.KIND] = source.kind | protocol | (hasPorts ? Kind.HAS_PORTS : 0);
    if (hasPorts) key[Key.PORTS] = portOf(fields.sourcePort) << 16 | portOf(fields.destinationPort);
    key.set(source.words, Key.SOURCE);
    key.set(destination.words, Key.DESTINATION);
    orient(key);
    return key;
  });
  const { at, from = at, to = at } = fields;
  return { keys, at, from: Number.isNaN(from) ? at : Math.min(at, from), to: Number.isNaN(to) ? at : Math.max(at, to) };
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
