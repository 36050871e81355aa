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
    let low = 0;
    for (let high = this.#marks.length - 1; low < high;) {
      const middle = low + high + 1 >> 1;
      if (this.#marks[middle]!.firstBlock <= block) low = middle;
      else high = middle - 1;
    }
    const mark = this.#marks[low];
    return mark ? new TimeKey().setNs(mark.earliestNs) : new TimeKey();
  }
}
