import { InvalidSelection } from "@capseek/codec";
import { Key, Kind, orient } from "@capseek/dissect";
import { networkOf } from "@capseek/flows/internal";
import { groupNameOf, nameOf } from "./flow_names.ts";
import type { Roles } from "./roles.ts";
import { precisionOf, type TimeReader } from "./syntax/time.ts";
import { Unreadable } from "./unreadable.ts";

/** What a log record says of its conversation. */
export interface LogRecord {
  /** The flows that it may mean, as oriented keys with their names: several where it names no protocol. */
  readonly flows: readonly { readonly key: Int32Array; readonly name: string }[];
  /** Whether it lacks a port, and so means a group of flows between its two addresses. */
  readonly isGroup: boolean;
  /** In seconds since 1970: what it is known to have lasted from and to. NaN if it does not say. */
  readonly from: number;
  readonly to: number;
  /** Whether its time is cut to the second or the minute, so that it may mean several connections. */
  readonly isCoarse: boolean;
  /** Whether its time is that at which a sensor gave up waiting for more packets. */
  readonly isAtTimeout: boolean;
  readonly isInTunnel: boolean;
  readonly vlan: number | undefined;
}

const [ICMP, TCP, UDP, ICMP6] = [1, 6, 17, 58];
const WITH_PORTS = [TCP, UDP, 132, 136];

// deno-fmt-ignore
const PROTOCOLS = new Map(Object.entries({
  icmp: ICMP, igmp: 2, "ip-in-ip": 4, ipip: 4, ipv4: 4, tcp: TCP, udp: UDP, ipv6: 41, rsvp: 46, gre: 47, esp: 50, ah: 51,
  "ipv6-icmp": ICMP6, icmpv6: ICMP6, icmp6: ICMP6, eigrp: 88, ospf: 89, ospfigp: 89, pim: 103, vrrp: 112,
  l2tp: 115, sctp: 132, udplite: 136,
}));

function protocolOf({ protocol, looseProtocol, tunnelType }: Roles, isIpv6: boolean): number | undefined {
  const given = protocol ?? looseProtocol ?? (tunnelType === "Tunnel::GRE" ? "gre" : "");
  const text = given.toLowerCase().replace(/^proto:/, "");
  const number = /^\d{1,3}$/.test(text) && Number(text) < 256 ? Number(text) : PROTOCOLS.get(text);
  if (number === undefined && protocol !== undefined) throw new Unreadable(`its protocol "${text}" is not known`);
  // Zeek calls both kinds "icmp".
  return number === ICMP && isIpv6 ? ICMP6 : number;
}

/** Most of Zeek's logs name no protocol, and write the types of ICMP in place of ports. */
function protocolsWith(ports: readonly number[], isIpv6: boolean): number[] {
  const areTypes = ports.every((port) => port <= 18 || (isIpv6 && port >= 128 && port <= 145));
  return [TCP, UDP, ...areTypes ? [isIpv6 ? ICMP6 : ICMP] : []];
}

/** Surely more than an address. Having that refused would take most of the time for a long log. */
const HAS_PORT = /^[\d.]+\.\d+:|^(\d+\.){4}|^([^:]+:){8}|\]:|[/#(]/;

function addressOf(text: string): { kind: number; words: readonly number[] } | undefined {
  try {
    return HAS_PORT.test(text) ? undefined : networkOf(text.replace(/^\[(.*)\]$/, "$1"));
  } catch (error) {
    if (!(error instanceof InvalidSelection)) throw error;
  }
}

function portOf(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  // Zeek's scripts write "80/tcp", a firewall "tcp/80", and a spreadsheet "40,000" or "80.0".
  const digits = text.replace(/^(tcp|udp)[/_-]|\/[a-z]+$|\.0$|,(?=\d{3}$)/gi, "");
  if (/^\d{1,5}$/.test(digits) && Number(digits) <= 0xffff) return Number(digits);
  throw new Unreadable(`"${text}" is no port`);
}

type End = NonNullable<ReturnType<typeof addressOf>> & { readonly port: number | undefined };

/** The two ends, whose ports may be part of their addresses. Snort puts no brackets around IPv6. */
function endsOf(roles: Roles): [End, End] {
  const texts = [roles.source!, roles.destination!], ports = [roles.sourcePort, roles.destinationPort];
  const { flowSource, flowDestination } = roles, ofFlow = [flowSource, flowDestination];
  const replaced = texts.filter((text) => !ofFlow.includes(text));
  if (flowSource && flowDestination && replaced.length === 1 && ports[0] !== undefined) {
    texts[texts.indexOf(replaced[0]!)] = texts.includes(flowSource) ? flowDestination : flowSource;
  }
  const whole = texts.map(addressOf),
    havePorts = ports[0] === undefined && (roles.hasPorts || whole.includes(undefined));
  return texts.map((text, at) => {
    const [, before = "", port] = whole[at] && !havePorts ? [] : /^(.*)[:./#(](\d+)\)?$/.exec(text) ?? [];
    const split = before ? addressOf(before) : undefined, address = split ?? whole[at];
    if (!address) throw new Unreadable(`"${text}" is no IP address`);
    return { ...address, port: portOf(ports[at] ?? (split && port)) };
  }) as [End, End];
}

/** The ports that count, in the ends' order if that is known and otherwise in both. */
function portsOf(ends: readonly End[], roles: Roles, protocol: number | undefined): number[][] {
  const given = ends.map(({ port }) => port), loose = roles.loosePorts?.map(portOf) ?? [];
  const lacking = given.filter((port) => port === undefined).length, isLoose = lacking === 2 && loose.length === 2;
  const all = loose.length <= lacking ? given.map((port) => port ?? loose.shift()) : given;
  // In Zeek's tunnel.log, 0 means any. A sensor also writes zeros for the ports of a protocol that it does not decode.
  const ports = all.filter((port): port is number =>
    port !== undefined && (port > 0 || roles.tunnelType === undefined)
  );
  if (protocol !== TCP && protocol !== UDP && ports.every((port) => port === 0)) return [[]];
  return isLoose ? [ports, ports.toReversed()] : [ports];
}

function timesOf(roles: Roles, reader: TimeReader): Pick<LogRecord, "from" | "to" | "isCoarse" | "isAtTimeout"> {
  const zoned = (text: string | undefined): string | undefined =>
    text && roles.zone && /:\d\d(\.\d+)?$/.test(text) && !/[+-]\d\d:\d\d$/.test(text) ? `${text} ${roles.zone}` : text;
  const [written, start, end] = [roles.time, roles.start, roles.end].map((text) => reader.secondsOf(zoned(text)));
  // A flow's own event is written when it has timed out, which may be long after its last packet. So are some others.
  const isLate = /^(net)?flow$/.test(roles.eventType ?? "") || /flow timeout/.test(roles.packetSource ?? "");
  const at = Number.isNaN(start) ? written! : start!, precision = precisionOf(roles.start ?? roles.time ?? "");
  const last = [end!, at + Number(roles.duration), isLate ? NaN : written!].find((time) => time >= at) ?? at;
  const isAtTimeout = isLate && Number.isNaN(start);
  const earlier = roles.isAtStart === undefined && Number.isNaN(start) && Number(roles.duration) || 0;
  return { from: at - earlier, to: last + Math.max(0, precision - 1), isCoarse: precision > 0, isAtTimeout };
}

/** A record from its values. */
export function recordOf(roles: Roles, times: TimeReader): LogRecord {
  const [source, destination] = endsOf(roles);
  if (source.kind !== destination.kind) throw new Unreadable("one of its addresses is IPv4, and the other IPv6");
  const isIpv6 = source.kind === Kind.IPV6, named = protocolOf(roles, isIpv6);
  const keyOf = (protocol: number, [sourcePort = 0, destinationPort = 0]: readonly number[]): Int32Array => {
    const key = new Int32Array(Key.WORDS), hasPorts = WITH_PORTS.includes(protocol);
    key[Key.KIND] = source.kind | protocol | (hasPorts ? Kind.HAS_PORTS : 0);
    if (hasPorts) key[Key.PORTS] = sourcePort << 16 | destinationPort;
    key.set(source.words, Key.SOURCE);
    key.set(destination.words, Key.DESTINATION);
    orient(key);
    return key;
  };
  const orders = portsOf([source, destination], roles, named);
  const isGroup = orders[0]!.length < 2 && (named === undefined || WITH_PORTS.includes(named));
  const flows = orders.flatMap((ports) =>
    (named !== undefined || isGroup ? [named] : protocolsWith(ports, isIpv6)).map((protocol) => {
      const key = keyOf(protocol ?? 0, ports);
      return { key, name: isGroup ? groupNameOf(key, protocol, ports[0]) : nameOf(key) };
    })
  );
  const vlan = Number(roles.vlan) || undefined;
  return { flows, isGroup, ...timesOf(roles, times), isInTunnel: roles.tunnel !== undefined, vlan };
}
