import { partitionPoint } from "@capseek/codec";
import type { TimeMark } from "@capseek/reader";
import { TimeKey } from "./time_key.ts";

/** Tells how early a packet can be that is yet to be read. */
export class TimeFloor {
  /** Each has the earliest time from its block to the end, so their times never go back. */
  readonly #marks: TimeMark[] = [];

  constructor(marks: readonly TimeMark[]) {
    for (const mark of marks.toReversed()) {
      const later = this.#marks.at(-1);
      this.#marks.push(later && later.earliestNs < mark.earliestNs ? { ...mark, earliestNs: later.earliestNs } : mark);
    }
    this.#marks.reverse();
  }

  /** No packet from this block on is earlier. */
  from(block: number): TimeKey {
    const after = partitionPoint(1, this.#marks.length, (at) => this.#marks[at]!.firstBlock <= block);
    const mark = this.#marks[after - 1];
    return mark ? new TimeKey().setNs(mark.earliestNs) : new TimeKey();
  }
}
