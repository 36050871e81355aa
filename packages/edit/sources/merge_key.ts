import { type PacketFields, SECOND_NS } from "@capseek/codec";
import { SplitTime } from "../copy/split_time.ts";
import { isUntimed } from "../copy/untimed.ts";

/** In seconds, before any time that a file can state. */
const EARLIEST = -Number.MAX_VALUE;

/** A packet's place in a merge: by time, and then by input. The time is in two numbers, since bigints are slow. */
export class MergeKey {
  seconds = EARLIEST;
  nanoseconds = 0;
  input: number;
  /** Whether a packet has been earlier than the one before it. */
  wentBack = false;
  readonly #split = new SplitTime();

  constructor(input: number) {
    this.input = input;
  }

  /** Whether this key comes before another. */
  precedes(other: MergeKey): boolean {
    if (this.seconds !== other.seconds) return this.seconds < other.seconds;
    return this.nanoseconds === other.nanoseconds ? this.input < other.input : this.nanoseconds < other.nanoseconds;
  }

  /** Takes a time in nanoseconds since 1970. */
  moveTo(ns: bigint): void {
    const rest = (ns % SECOND_NS + SECOND_NS) % SECOND_NS;
    this.seconds = Number((ns - rest) / SECOND_NS);
    this.nanoseconds = Number(rest);
  }

  /** Takes a packet's time. One without a time keeps that of the one before it, and so follows it at once. */
  moveToPacket(fields: PacketFields): void {
    if (isUntimed(fields)) return;
    const split = this.#split;
    const { seconds, nanoseconds } = this;
    if (split.load(fields)) {
      this.seconds = split.seconds;
      this.nanoseconds = split.fraction * (1e9 / split.ticksPerSecond);
    } else this.moveTo(fields.timestampNs!);
    if (this.seconds === seconds ? this.nanoseconds < nanoseconds : this.seconds < seconds) this.wentBack = true;
  }
}
