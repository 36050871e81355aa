import { type Clock, joinTicks, SECOND_NS, ticksToNs } from "@capseek/codec";
import type { Merge } from "./grouping.ts";
import { FIRST_TOTAL } from "./rows.ts";
import type { SortKey } from "./aggregation.ts";

/** Twice the number of the flow's first packet, plus 1 if that went against the row's key. */
export const FIRST = FIRST_TOTAL;
export const PACKETS = FIRST_TOTAL + 1;
export const BYTES = FIRST_TOTAL + 2;

// A time is two doubles: nanoseconds divided by `TIME_BASE`, and the remainder. That is exact for all 95 bits that a
// capture can state. Without a time, the earliest is infinity and the latest minus infinity.
export const EARLIEST = FIRST_TOTAL + 3;
export const LATEST = FIRST_TOTAL + 5;
export const FLOW_WIDTH = FIRST_TOTAL + 7;

const TIME_BITS = 42n;
export const TIME_BASE: number = 2 ** 42;

/** Writes the times of one clock into rows. */
export class RowClock {
  readonly #clock: Clock;
  /** Nanoseconds in a tick, where doubles can do the sum exactly; otherwise 0. */
  readonly #scale: number;

  constructor(clock: Clock) {
    const { ticksPerSecond, offsetSeconds } = this.#clock = clock;
    const isSimple = offsetSeconds === 0n && ticksPerSecond >= 1_000_000n && SECOND_NS % ticksPerSecond === 0n;
    this.#scale = isSimple ? Number(SECOND_NS / ticksPerSecond) : 0;
  }

  /** Whether another clock counts in the same way. */
  agreesWith(other: Clock): boolean {
    const own = this.#clock;
    return own === other || (own.ticksPerSecond === other.ticksPerSecond && own.offsetSeconds === other.offsetSeconds);
  }

  /** Writes the time of a tick count, which is given as two unsigned words. */
  put(row: Float64Array, at: number, high: number, low: number): void {
    if (this.#scale === 0) {
      const ns = ticksToNs(this.#clock, joinTicks(high, low));
      row[at] = Number(ns >> TIME_BITS);
      row[at + 1] = Number(BigInt.asUintN(Number(TIME_BITS), ns));
      return;
    }
    // The base takes the low word, and ten bits of the high one.
    const rest = ((high & 0x3ff) * 2 ** 32 + low) * this.#scale, carry = Math.floor(rest / TIME_BASE);
    row[at] = (high >>> 10) * this.#scale + carry;
    row[at + 1] = rest - carry * TIME_BASE;
  }
}

/** Marks a row as having no time. */
export function clearTimes(row: Float64Array): void {
  row[EARLIEST] = Infinity;
  row[LATEST] = -Infinity;
  row[EARLIEST + 1] = row[LATEST + 1] = 0;
}

/** A time of a row in nanoseconds. */
export function timeAt(numbers: Float64Array, at: number): bigint | null {
  return Number.isFinite(numbers[at]) ? (BigInt(numbers[at]!) << TIME_BITS) + BigInt(numbers[at + 1]!) : null;
}

function isBefore(a: Float64Array, aAt: number, b: Float64Array, bAt: number): boolean {
  return a[aAt]! < b[bAt]! || (a[aAt] === b[bAt] && a[aAt + 1]! < b[bAt + 1]!);
}

export const mergeFlows: Merge = (into, at, from, fromAt) => {
  if (from[fromAt + FIRST]! < into[at + FIRST]!) into[at + FIRST] = from[fromAt + FIRST]!;
  into[at + PACKETS]! += from[fromAt + PACKETS]!;
  into[at + BYTES]! += from[fromAt + BYTES]!;
  if (isBefore(from, fromAt + EARLIEST, into, at + EARLIEST)) {
    into[at + EARLIEST] = from[fromAt + EARLIEST]!;
    into[at + EARLIEST + 1] = from[fromAt + EARLIEST + 1]!;
  }
  if (isBefore(into, at + LATEST, from, fromAt + LATEST)) {
    into[at + LATEST] = from[fromAt + LATEST]!;
    into[at + LATEST + 1] = from[fromAt + LATEST + 1]!;
  }
};

/** Orders by the time at `plus`, less that at `minus` if given. Flows without a time are the smallest. */
function byTime(plus: number, minus?: number): SortKey["compare"] {
  const part = (row: Float64Array, at: number): number => row[at + plus]! - (minus ? row[at + minus]! : 0);
  return ({ numbers: a }, aAt, { numbers: b }, bAt) => {
    const aHasTime = a[aAt + LATEST] !== -Infinity, bHasTime = b[bAt + LATEST] !== -Infinity;
    if (!aHasTime || !bHasTime) return Number(aHasTime) - Number(bHasTime);
    // The sum is rounded only where it is far from zero, so its sign is right.
    return (part(a, aAt) - part(b, bAt)) * TIME_BASE + (part(a, aAt + 1) - part(b, bAt + 1));
  };
}

function byTotal(total: number): SortKey["compare"] {
  return (a, aAt, b, bAt) => a.numbers[aAt + total]! - b.numbers[bAt + total]!;
}

export const FLOW_ORDERS: ReadonlyMap<string, SortKey> = new Map<string, SortKey>([
  ["number", { compare: byTotal(FIRST) }],
  ["packets", { compare: byTotal(PACKETS), descends: true }],
  ["bytes", { compare: byTotal(BYTES), descends: true }],
  ["duration", { compare: byTime(LATEST, EARLIEST), descends: true }],
  ["earliest", { compare: byTime(EARLIEST) }],
  ["latest", { compare: byTime(LATEST) }],
]);
