import { invalid } from "../error.ts";

/**
 * How an interface counts time.
 *
 * @internal
 */
export interface Clock {
  /** From `if_tsresol`: a power of 10 or of 2. */
  readonly ticksPerSecond: bigint;
  /** From `if_tsoffset`: added to every time. */
  readonly offsetSeconds: bigint;
}

/** Nanoseconds in a second. */
export const SECOND_NS = 1_000_000_000n;

/** Nanoseconds since 1970 for a tick count, rounded down. */
export function ticksToNs(clock: Clock, ticks: bigint): bigint {
  const { ticksPerSecond, offsetSeconds } = clock;
  const ns = ticksPerSecond === SECOND_NS
    ? ticks
    : ticksPerSecond === 1_000_000n
    ? ticks * 1000n
    : ticks * SECOND_NS / ticksPerSecond;
  return offsetSeconds === 0n ? ns : ns + offsetSeconds * SECOND_NS;
}

/** The smallest tick count, not below zero, whose time is `ns` or later. It may exceed 64 bits. */
export function firstTicksAt(clock: Clock, ns: bigint): bigint {
  const sinceOffset = ns - clock.offsetSeconds * SECOND_NS;
  return sinceOffset <= 0n ? 0n : (sinceOffset * clock.ticksPerSecond + SECOND_NS - 1n) / SECOND_NS;
}

/** The tick count that reads back as exactly `ns`. Throws if there is none. */
export function nsToTicks(clock: Clock, ns: bigint): bigint {
  if (typeof ns !== "bigint") throw invalid(`Cannot use ${String(ns)} as a time: it must be a bigint of nanoseconds`);
  const ticks = firstTicksAt(clock, ns);
  if (ticks >> 64n === 0n && ticksToNs(clock, ticks) === ns) return ticks;
  const reason = ns < clock.offsetSeconds * SECOND_NS
    ? "it is before the interface's clock starts"
    : ticks >> 64n !== 0n
    ? "it needs more than 64 bits of ticks"
    : `it is finer than the interface's ${clock.ticksPerSecond} ticks a second`;
  throw invalid(`Cannot represent the time ${ns} ns: ${reason}`);
}

/** Joins the two words of a timestamp. */
export function joinTicks(high: number, low: number): bigint {
  return high < 0x200000 ? BigInt(high * 0x100000000 + low) : BigInt(high) << 32n | BigInt(low);
}
