import { type CaptureInterface, type PacketFields, SECOND_NS } from "@capseek/codec";
import { isUntimed } from "../../copy/untimed.ts";

const LOW_BITS = 48;
export const LOW_LIMIT = 2 ** LOW_BITS;
const WORD = 2 ** 32;

/** Nanoseconds since 1970 in two exact halves, since a bigint for each packet would cost more than sorting it. */
export interface Time {
  readonly high: number;
  readonly low: number;
}

/** No time is after this one. */
export const END_OF_TIME: Time = { high: Infinity, low: 0 };

/** Whether the time with these halves is after another. */
export function isAfter(high: number, low: number, other: Time): boolean {
  return high > other.high || (high === other.high && low > other.low);
}

/** A time that can be set. It starts before any that a file can state. */
export class TimeKey implements Time {
  high = -Infinity;
  low = 0;
  #clock: CaptureInterface | undefined;
  /** Nanoseconds in a tick of `#clock`, if doubles can work out its times exactly. Otherwise it is 0. */
  #tickNs = 0;

  set({ high, low }: Time): this {
    this.high = high;
    this.low = low;
    return this;
  }

  setNs(ns: bigint): this {
    this.high = Number(ns >> BigInt(LOW_BITS));
    this.low = Number(BigInt.asUintN(LOW_BITS, ns));
    return this;
  }

  /** Takes a packet's time. A packet that has none leaves the key as it is, and so follows the packet before it. */
  read(fields: PacketFields): void {
    if (isUntimed(fields)) return;
    if (fields.interface !== this.#clock) {
      const { ticksPerSecond, offsetSeconds } = this.#clock = fields.interface;
      this.#tickNs = offsetSeconds !== 0n
        ? 0
        : ticksPerSecond === SECOND_NS
        ? 1
        : ticksPerSecond === 1_000_000n
        ? 1000
        : 0;
    }
    if (this.#tickNs === 0) {
      this.setNs(fields.timestampNs!);
      return;
    }
    const upper = fields.ticksHigh * this.#tickNs * WORD;
    const high = Math.floor(upper / LOW_LIMIT);
    const low = upper - high * LOW_LIMIT + fields.ticksLow * this.#tickNs;
    this.high = low < LOW_LIMIT ? high : high + 1;
    this.low = low < LOW_LIMIT ? low : low - LOW_LIMIT;
  }
}
