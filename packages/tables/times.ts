/**
 * In a record, a time is two doubles: nanoseconds divided by `TIME_BASE`, and the remainder. That is exact for all 95
 * bits that a capture can state, and a bigint for each packet would cost too much. A _span_ is an earliest time and
 * then a latest. Without any time, the earliest is infinity and the latest minus infinity.
 */
import { type Clock, joinTicks, SECOND_NS, ticksToNs } from "@capseek/codec";
import type { Compare } from "./ranking.ts";

const TIME_BITS = 42n;
export const TIME_BASE: number = 2 ** 42;

/** Writes the times of one clock into records. */
export class RecordClock {
  readonly #clock: Clock;
  /** Nanoseconds in a tick, where doubles can do the sum exactly; otherwise 0. */
  readonly scale: number;

  constructor(clock: Clock) {
    const { ticksPerSecond, offsetSeconds } = this.#clock = clock;
    const isSimple = offsetSeconds === 0n && ticksPerSecond >= 1_000_000n && SECOND_NS % ticksPerSecond === 0n;
    this.scale = isSimple ? Number(SECOND_NS / ticksPerSecond) : 0;
  }

  /** Whether another clock counts in the same way. */
  agreesWith(other: Clock): boolean {
    const own = this.#clock;
    return own === other || (own.ticksPerSecond === other.ticksPerSecond && own.offsetSeconds === other.offsetSeconds);
  }

  /** Writes the time of a tick count, which is given as two unsigned words. */
  put(numbers: Float64Array, at: number, high: number, low: number): void {
    if (this.scale === 0) {
      return putTime(numbers, at, ticksToNs(this.#clock, joinTicks(high, low)));
    }
    // The base takes the low word, and ten bits of the high one.
    const rest = ((high & 0x3ff) * 2 ** 32 + low) * this.scale, carry = Math.floor(rest / TIME_BASE);
    numbers[at] = (high >>> 10) * this.scale + carry;
    numbers[at + 1] = rest - carry * TIME_BASE;
  }
}

/** Writes a time in nanoseconds. */
export function putTime(numbers: Float64Array, at: number, ns: bigint | null): void {
  numbers[at] = ns === null ? Infinity : Number(ns >> TIME_BITS);
  numbers[at + 1] = ns === null ? 0 : Number(BigInt.asUintN(Number(TIME_BITS), ns));
}

/** A time in nanoseconds. */
export function timeAt(numbers: Float64Array, at: number): bigint | null {
  return joinTime(numbers[at]!, numbers[at + 1]!);
}

/** The nanoseconds of a time's two doubles. */
export function joinTime(high: number, low: number): bigint | null {
  return Number.isFinite(high) ? (BigInt(high) << TIME_BITS) + BigInt(low) : null;
}

/** Makes a span one without any time. */
export function clearSpan(numbers: Float64Array, at: number): void {
  numbers[at] = Infinity;
  numbers[at + 2] = -Infinity;
  numbers[at + 1] = numbers[at + 3] = 0;
}

function isBefore(a: Float64Array, aAt: number, b: Float64Array, bAt: number): boolean {
  return a[aAt]! < b[bAt]! || (a[aAt] === b[bAt] && a[aAt + 1]! < b[bAt + 1]!);
}

/** Makes the span at `at` cover the one at `fromAt` too. */
export function widenSpan(into: Float64Array, at: number, from: Float64Array, fromAt: number): void {
  if (isBefore(from, fromAt, into, at)) {
    into[at] = from[fromAt]!;
    into[at + 1] = from[fromAt + 1]!;
  }
  if (isBefore(into, at + 2, from, fromAt + 2)) {
    into[at + 2] = from[fromAt + 2]!;
    into[at + 3] = from[fromAt + 3]!;
  }
}

/** Compares records by the time at `plus`, less that at `minus` if given. Those without a time are the smallest. */
export function byTime(plus: number, minus?: number): Compare {
  const part = (numbers: Float64Array, at: number): number =>
    numbers[at + plus]! - (minus === undefined ? 0 : numbers[at + minus]!);
  return ({ numbers: a }, aAt, { numbers: b }, bAt) => {
    const aHasTime = Number.isFinite(a[aAt + plus]), bHasTime = Number.isFinite(b[bAt + plus]);
    if (!aHasTime || !bHasTime) return Number(aHasTime) - Number(bHasTime);
    // The sum is rounded only where it is far from zero, so its sign is right.
    return (part(a, aAt) - part(b, bAt)) * TIME_BASE + (part(a, aAt + 1) - part(b, bAt + 1));
  };
}
