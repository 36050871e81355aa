import { invalid, type OptionNames, type PacketFields, type Run } from "@capseek/codec";
import type { MaybePromise } from "@capseek/handlers";
import type { Narrowing } from "../plan/plan.ts";

/** Nanoseconds since 1970, or a date. */
export type Instant = bigint | Date;

/** An instant, or so many nanoseconds after the first packet that has a time. */
export type TimeBound = Instant | { readonly afterFirstNs: bigint };

/** Which packets are wanted. All that is given must hold. */
export interface Selection {
  /** The lowest packet number; -1 is the last packet. */
  readonly from?: number;
  /** The highest packet number, inclusive; -1 is the last packet. */
  readonly to?: number;
  /** At or after this time. Packets without a time are left out. */
  readonly since?: TimeBound;
  /** Before this time. Packets without a time are left out. */
  readonly until?: TimeBound;
  /** Only this section; -1 is the last. */
  readonly section?: number;
  /** This interface ID, in whichever section. */
  readonly interfaceId?: number;
  /** A tcpdump expression. Needs libpcap. */
  readonly filter?: string;
  /** An IPv4 or IPv6 address or `ADDRESS/BITS`, as source or destination. */
  readonly host?: string;
  /** A TCP, UDP or SCTP port, as source or destination. */
  readonly port?: number;
  /** The conversation that this packet is in. A flow's number is that of its first packet. */
  readonly flow?: number;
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
};

/** The names of a packet query's settings. */
export const PACKET_QUERY: OptionNames<PacketQuery> = { ...SELECTION, reverse: true, limit: true, signal: true };

/** One condition on packets. */
export interface Matcher {
  /** A way to rule runs out without reading them. */
  readonly narrowing?: Narrowing;
  /** Called with every run that is read, whether or not any of its packets are still in question. */
  see?(run: Run): void;
  /** Called if the walk has come to its end, with whether runs may have been passed over on the way. */
  atEnd?(indexed: boolean): MaybePromise<void>;
  /** Those of the block indexes whose packets match; valid until the next call. */
  pick(run: Run, indexes: Uint16Array): Uint16Array;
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

/** Those of the indexes whose packets pass `test`. */
export function keep(fields: PacketFields, indexes: Uint16Array, test: (fields: PacketFields) => boolean): Uint16Array {
  const kept = new Uint16Array(indexes.length);
  let count = 0;
  for (let at = 0; at < indexes.length; at++) if (test(fields.load(indexes[at]!))) kept[count++] = indexes[at]!;
  return kept.subarray(0, count);
}
