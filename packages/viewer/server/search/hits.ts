/** With more steps of time than this, they are joined into longer ones. */
const MOST_STEPS = 2 ** 15;

/** How many of a search's packets lie where in time. It is exact for few, and of bounded size for any number. */
export class Hits {
  #counts = new Map<number, number>();
  #origin: bigint | undefined;
  #stepNs = 1;

  add(ns: bigint): void {
    const step = Math.floor(Number(ns - (this.#origin ??= ns)) / this.#stepNs);
    this.#counts.set(step, (this.#counts.get(step) ?? 0) + 1);
    if (this.#counts.size > MOST_STEPS) this.#coarsen();
  }

  /** The counts in equal periods from `since` up to `until`. */
  within(since: bigint, until: bigint, periods: number): number[] {
    const counts = new Array<number>(periods).fill(0);
    const [start, length] = [Number(since - (this.#origin ?? 0n)), Number(until - since)];
    for (const [step, count] of this.#counts) {
      const ns = step * this.#stepNs - start;
      if (ns + this.#stepNs > 0 && ns < length) counts[Math.max(0, Math.floor(ns / length * periods))]! += count;
    }
    return counts;
  }

  #coarsen(): void {
    const steps = Float64Array.from(this.#counts.keys()).sort();
    // Steps are joined until at most half as many can be left between the first and the last.
    const factor = 2 ** Math.ceil(Math.log2((steps.at(-1)! - steps[0]!) / (MOST_STEPS / 2)));
    const joined = new Map<number, number>();
    for (const [step, count] of this.#counts) {
      const wider = Math.floor(step / factor);
      joined.set(wider, (joined.get(wider) ?? 0) + count);
    }
    [this.#counts, this.#stepNs] = [joined, this.#stepNs * factor];
  }
}
