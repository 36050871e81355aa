import { partitionPoint } from "@capseek/codec";
import type { EarliestTime } from "@capseek/reader";
import { TimeKey } from "./time_key.ts";

/** Tells how early a packet can be that is yet to be read. */
export class TimeFloor {
  /** Each has the earliest time from its block to the end, so their times never go back. */
  readonly #times: EarliestTime[] = [];

  constructor(times: readonly EarliestTime[]) {
    for (const time of times.toReversed()) {
      const later = this.#times.at(-1);
      this.#times.push(later && later.earliestNs < time.earliestNs ? { ...time, earliestNs: later.earliestNs } : time);
    }
    this.#times.reverse();
  }

  /** No packet from this block on is earlier. */
  from(block: number): TimeKey {
    const after = partitionPoint(1, this.#times.length, (at) => this.#times[at]!.firstBlock <= block);
    const time = this.#times[after - 1];
    return time ? new TimeKey().setNs(time.earliestNs) : new TimeKey();
  }
}
