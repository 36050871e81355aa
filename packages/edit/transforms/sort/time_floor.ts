import type { TimeMark } from "@capseek/reader";
import { TimeKey } from "./time_key.ts";

/** Tells how early a packet can be that is yet to be read. */
export class TimeFloor {
  /** Each has the earliest time from its block to the end, so their times never go back. */
  readonly #marks: TimeMark[] = [];
  #passed = 0;

  constructor(marks: readonly TimeMark[]) {
    for (const mark of marks.toReversed()) {
      const later = this.#marks.at(-1);
      this.#marks.push(later && later.earliestNs < mark.earliestNs ? { ...mark, earliestNs: later.earliestNs } : mark);
    }
    this.#marks.reverse();
  }

  /** No packet from this block on is earlier. Ask for blocks in their order. */
  from(block: number): TimeKey {
    while ((this.#marks[this.#passed + 1]?.firstBlock ?? Infinity) <= block) this.#passed++;
    const mark = this.#marks[this.#passed];
    return mark ? new TimeKey().setNs(mark.earliestNs) : new TimeKey();
  }
}
