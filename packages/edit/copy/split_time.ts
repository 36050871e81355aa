import { type CaptureInterface, type PacketFields, SECOND_NS } from "@capseek/codec";

const WORD = 2 ** 32;

/** A packet's time as seconds and a fraction, for loops in which a bigint for each packet would cost the most. */
export class SplitTime {
  seconds = 0;
  /** In ticks. */
  fraction = 0;
  /** A million or a billion; 0 for any other clock. */
  ticksPerSecond = 0;
  #clock: CaptureInterface | undefined;

  /** Takes the time of a packet that has one. False unless its clock counts microseconds or nanoseconds from 1970. */
  load(fields: PacketFields): boolean {
    if (fields.interface !== this.#clock) {
      const { ticksPerSecond, offsetSeconds } = this.#clock = fields.interface;
      const isUsual = offsetSeconds === 0n && (ticksPerSecond === 1_000_000n || ticksPerSecond === SECOND_NS);
      this.ticksPerSecond = isUsual ? Number(ticksPerSecond) : 0;
    }
    const { ticksPerSecond } = this;
    if (ticksPerSecond === 0) return false;
    const low = fields.ticksLow;
    // The quotient of doubles may be one off. The remainder is exact in 32-bit arithmetic, and shows which way.
    const seconds = Math.floor((fields.ticksHigh * WORD + low) / ticksPerSecond);
    const rest = low - Math.imul(seconds, ticksPerSecond) | 0;
    const carry = rest < 0 ? -1 : rest >= ticksPerSecond ? 1 : 0;
    this.seconds = seconds + carry;
    this.fraction = rest - carry * ticksPerSecond;
    return true;
  }
}
