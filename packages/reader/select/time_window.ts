import { type CaptureInterface, firstTicksAt, PacketFields, type Run } from "@capseek/codec";
import { type Instant, keep, type Matcher, type Selection, type TimeBound, toNs } from "./selection.ts";

/** A time in an interface's own ticks, split as packets store them, so that no packet needs a bigint. */
interface Ticks {
  readonly high: number;
  readonly low: number;
}

function ticksAt(clock: CaptureInterface, ns: bigint): Ticks {
  const ticks = firstTicksAt(clock, ns);
  return { high: Number(ticks >> 32n), low: Number(ticks & 0xffffffffn) };
}

function isRelative(bound: TimeBound | undefined): bound is Exclude<TimeBound, Instant> {
  return typeof (bound as { afterFirstNs?: unknown } | undefined)?.afterFirstNs === "bigint";
}

/** Matches packets from a selection's `since` up to, but not including, its `until`. */
export class TimeWindow implements Matcher {
  since: bigint | undefined;
  until: bigint | undefined;
  /** False while a bound still waits for the time of the first packet. */
  settled: boolean;
  readonly #selection: Selection;
  readonly #bounds = new WeakMap<CaptureInterface, readonly [Ticks, Ticks]>();

  constructor(selection: Selection) {
    this.#selection = selection;
    this.settled = !isRelative(selection.since) && !isRelative(selection.until);
    this.#resolve(0n);
  }

  /** Takes the first time in this run, if it has any, as that of the capture's first packet. */
  settle(run: Run): boolean {
    for (const index of run.packetIndexes()) {
      const { timestampNs } = new PacketFields(run).load(index);
      if (timestampNs === null) continue;
      this.#resolve(timestampNs);
      return this.settled = true;
    }
    return false;
  }

  see(run: Run): void {
    if (!this.settled) this.settle(run);
  }

  pick(run: Run, indexes: Uint16Array): Uint16Array {
    return keep(new PacketFields(run), indexes, (fields) => {
      if (!fields.hasTime) return false;
      const [since, until] = this.#boundsOn(fields.interface);
      const { ticksHigh: high, ticksLow: low } = fields;
      return (high > since.high || (high === since.high && low >= since.low)) &&
        (high < until.high || (high === until.high && low < until.low));
    });
  }

  #resolve(firstNs: bigint): void {
    [this.since, this.until] = [this.#selection.since, this.#selection.until]
      .map((bound) => bound === undefined ? bound : isRelative(bound) ? firstNs + bound.afterFirstNs : toNs(bound));
  }

  #boundsOn(clock: CaptureInterface): readonly [Ticks, Ticks] {
    let bounds = this.#bounds.get(clock);
    if (!bounds) {
      bounds = [
        this.since === undefined ? { high: 0, low: 0 } : ticksAt(clock, this.since),
        this.until === undefined ? { high: Infinity, low: 0 } : ticksAt(clock, this.until),
      ];
      this.#bounds.set(clock, bounds);
    }
    return bounds;
  }
}
