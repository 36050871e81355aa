import { putTime, TIME_BASE } from "@capseek/tables";
import { EARLIEST, type Row } from "./row.ts";

/** A selection's time window, for the times in rows. */
export class RowWindow {
  readonly isGiven: boolean;
  /** Its start and its end, as a record has times. */
  readonly #bounds = Float64Array.of(-Number.MAX_VALUE, 0, Number.MAX_VALUE, 0);

  constructor({ since, until }: { since?: bigint; until?: bigint } = {}) {
    this.isGiven = (since ?? until) !== undefined;
    if (since !== undefined) putTime(this.#bounds, 0, since);
    if (until !== undefined) putTime(this.#bounds, 2, until);
  }

  get lengthNs(): number {
    return -this.afterEnd(this.#bounds[0]!, this.#bounds[1]!);
  }

  /** How many nanoseconds a time lies after its start. The sum is rounded only far from zero, so its sign is right. */
  afterStart(high: number, low: number): number {
    return (high - this.#bounds[0]!) * TIME_BASE + (low - this.#bounds[1]!);
  }

  afterEnd(high: number, low: number): number {
    return (high - this.#bounds[2]!) * TIME_BASE + (low - this.#bounds[3]!);
  }

  /** Whether a row begins in it. One without a time does not, unless there is no window. */
  has(row: Row): boolean {
    if (!this.isGiven) return true;
    const high = row.get(EARLIEST), low = row.get(EARLIEST + 1);
    return this.afterStart(high, low) >= 0 && this.afterEnd(high, low) < 0;
  }
}
