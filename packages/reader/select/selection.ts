import { invalid, type OptionNames } from "@capseek/codec";

/** Nanoseconds since 1970, or a date. */
export type Instant = bigint | Date;

/**
 * An instant; so many nanoseconds after the first packet that has a time; or text, as `--since` takes it.
 */
export type TimeBound = Instant | { readonly afterFirstNs: bigint } | string;

/** One value; any of a list; or, under `all`, each of several of those. In text, a comma means any. */
export type Condition<Value> = Value | readonly Value[] | { readonly all: readonly (Value | readonly Value[])[] };

/** Which packets are wanted. All that is given must hold. */
export interface Selection {
  /** The lowest packet number; -1 is the last packet. */
  readonly from?: number;
  /** The highest packet number, inclusive; -1 is the last packet. */
  readonly to?: number;
  /** Any of these packets: numbers and ranges that count from 1, or text such as "1-10,20". */
  readonly packets?: string | readonly (number | { readonly from: number; readonly to?: number })[];
  /** The last so many of the packets that the rest selects; or with text such as "5m", all from that long before the latest. */
  readonly last?: number | string;
  /** An IANA name, "local" or "UTC", for times in text that have no zone. The default is "local". */
  readonly timeZone?: string;
  /** At or after this time. Packets without a time are left out. */
  readonly since?: TimeBound;
  /** Before this time. Packets without a time are left out. */
  readonly until?: TimeBound;
  /** Only this section; -1 is the last. */
  readonly section?: number;
  /** This interface ID, in whichever section. */
  readonly interfaceId?: number;
  /** The interfaces of this name, in whichever section. */
  readonly interfaceName?: string;
  /** A tcpdump expression, or under `all` several. Needs libpcap. */
  readonly filter?: string | { readonly all: readonly string[] };
  /** An IPv4 or IPv6 address, `ADDRESS/BITS`, `ADDRESS:PORT` or `[ADDRESS]:PORT`, as source or destination. */
  readonly host?: Condition<string>;
  /** A TCP, UDP or SCTP port, or in text a range such as "8000-8100", as source or destination. */
  readonly port?: Condition<number | string>;
  /** The flow that this packet is in, or any of several. A flow's number is that of its first packet. */
  readonly flow?: number | readonly number[];
  /** Let `host`, `port` and `flow` see inside tunnels and ICMP errors, and take every fragment of a datagram. */
  readonly deep?: boolean;
  /** Text in UTF-8, or bytes, anywhere in one packet; or under `all`, several. */
  readonly contains?: string | Uint8Array | { readonly all: readonly (string | Uint8Array)[] };
  /** Whole conversations in which one side sent this text or these bytes in a row; or under `all`, several. */
  readonly streamContains?: string | Uint8Array | { readonly all: readonly (string | Uint8Array)[] };
  /**
   * A domain, or any name below it: the DNS messages over UDP that have it as question, answer or alias, and the whole
   * conversations that ask for it in TLS, QUIC, HTTP or DNS over TCP.
   */
  readonly name?: Condition<string>;
  /**
   * Let `name` also take the conversations with an address that DNS gave for it, if they begin within a day after that
   * answer and show no other name. `false` is as if it were not given.
   */
  readonly resolved?: boolean;
  /**
   * Whole conversations that have an address, a network, a domain, a URL, a JA4 or a Community ID, or that carry a file
   * with an MD5, SHA-1 or SHA-256. The kinds may be mixed and defanged.
   */
  readonly indicator?: Condition<string>;
  /** Whole conversations in which a decoded HTTP body has this text or these bytes; or under `all`, several. */
  readonly bodyContains?: string | Uint8Array | { readonly all: readonly (string | Uint8Array)[] };
  /** The conversation of an alert or a log's record, in JSON, CSV or text. A text may have many lines. */
  readonly log?: Condition<string>;
  /** The packets that have this Community ID. */
  readonly communityId?: Condition<string>;
  /** The seed that the IDs were made with. The default is 0. */
  readonly communitySeed?: number;
  /** The TCP packets that repeat a byte, a SYN or a FIN. `false` is as if it were not given. */
  readonly resent?: boolean;
  /** Let text in `contains`, `streamContains` and `bodyContains` match in either case. */
  readonly ignoreCase?: boolean;
  /** Widen what the rest selects to every packet of those conversations, also outside the time window. */
  readonly whole?: boolean;
}

/** A selection, and how to walk through it. */
export interface PacketQuery extends Selection {
  /** Start at the end. */
  readonly reverse?: boolean;
  /** Stop after this many packets. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

/** The names of a selection's conditions. */
export const SELECTION: OptionNames<Selection> = {
  from: true,
  to: true,
  since: true,
  until: true,
  section: true,
  interfaceId: true,
  filter: true,
  host: true,
  port: true,
  flow: true,
  packets: true,
  last: true,
  timeZone: true,
  interfaceName: true,
  deep: true,
  contains: true,
  ignoreCase: true,
  streamContains: true,
  name: true,
  resolved: true,
  indicator: true,
  bodyContains: true,
  log: true,
  communityId: true,
  communitySeed: true,
  resent: true,
  whole: true,
};

/** The names of a packet query's settings. */
export const PACKET_QUERY: OptionNames<PacketQuery> = { ...SELECTION, reverse: true, limit: true, signal: true };

/** Whether a selection has this condition. */
export function isGiven(selection: Selection, name: keyof Selection): boolean {
  return name === "resent" || name === "resolved" ? Boolean(selection[name]) : selection[name] !== undefined;
}

/** Whether a selection has a condition besides those that are named. */
export function selectsBeyond(selection: Selection, ...named: readonly (keyof Selection)[]): boolean {
  const modifiers: readonly (keyof Selection)[] = [
    "timeZone",
    "deep",
    "ignoreCase",
    "whole",
    "communitySeed",
    "resolved",
  ];
  // Widening changes what any condition gives.
  if (selection.whole) named = [];
  return (Object.keys(SELECTION) as (keyof Selection)[])
    .some((name) => isGiven(selection, name) && !modifiers.includes(name) && !named.includes(name));
}

/** The conditions that a packet meets through its conversation. */
const OF_CONVERSATIONS = [
  "streamContains",
  "bodyContains",
  "name",
  "indicator",
  "log",
  "communityId",
  "resent",
] as const;

/** Whether conversations have to be followed to tell what a selection gives. */
export function selectsConversations(selection: Selection): boolean {
  return selection.whole ? selectsBeyond(selection) : OF_CONVERSATIONS.some((name) => isGiven(selection, name));
}

/** A selection without its conditions on conversations. */
export function withoutConversations<Query extends Selection>(query: Query): Query {
  return { ...query, ...Object.fromEntries([...OF_CONVERSATIONS, "whole"].map((name) => [name, undefined])) };
}

/** Whether a selection has a condition on addresses or ports. */
export function selectsByFlow({ host, port, flow }: Pick<Selection, "host" | "port" | "flow">): boolean {
  return host !== undefined || port !== undefined || flow !== undefined;
}

/** Whether a selection reads the capture more than once, so that a stream has to be copied first. */
export function readsTwice(selection: Selection): boolean {
  return selection.last !== undefined || selectsConversations(selection);
}

/** Whether a filter has a domain name, which each thread or worker would look up for itself. */
export function namesDomain({ filter }: Pick<Selection, "filter">): boolean {
  return allOf(filter).some((expression) => /\.[a-z]{2}/i.test(expression));
}

/** The parts of a condition that must all hold. */
export function allOf<Part>(condition: Part | { readonly all: readonly Part[] } | undefined): readonly Part[] {
  if (condition === undefined) return [];
  return typeof condition === "object" && condition !== null && "all" in condition ? condition.all : [condition];
}

/** Nanoseconds since 1970. */
export function toNs(instant: Instant): bigint {
  if (typeof instant === "bigint") return instant;
  if (instant instanceof Date && !Number.isNaN(instant.getTime())) return BigInt(instant.getTime()) * 1_000_000n;
  throw invalid(`Cannot use ${String(instant)} as a time: it must be a bigint of nanoseconds or a valid Date`);
}

/** The first `limit` of some indexes, in a walk's direction. */
export function firstOf(indexes: Uint16Array, limit: number, reverse?: boolean): Uint16Array {
  const ordered = reverse ? indexes.slice().reverse() : indexes;
  return ordered.length > limit ? ordered.subarray(0, limit) : ordered;
}
