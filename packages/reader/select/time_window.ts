import { type CaptureInterface, firstTicksAt, PacketFields, type Run } from "@capseek/codec";
import { walk } from "../plan/walk.ts";
import type { Reader } from "../reader.ts";
import { keep, type Matcher } from "./matcher.ts";
import { type Instant, type TimeBound, toNs } from "./selection.ts";
import type { Span } from "./time_text.ts";

/** A time in an interface's own ticks, split as packets store them, so that no packet needs a bigint. */
interface Ticks {
  readonly high: number;
  readonly low: number;
}

/** A time of day or a date without a year, which means an instant only once the capture's span is known. */
export interface SpanBound {
  within(span: Span): bigint;
}

type Bound = Exclude<TimeBound, string> | SpanBound;

/** A selection's times, once any text has been read. */
export interface TimeBounds {
  readonly since?: Bound;
  readonly until?: Bound;
}

function ticksAt(clock: CaptureInterface, ns: bigint): Ticks {
  const ticks = firstTicksAt(clock, ns);
  return { high: Number(ticks >> 32n), low: Number(ticks & 0xffffffffn) };
}

function needsFirstTime(bound: Bound | undefined): bound is Exclude<Bound, Instant> {
  const given = bound as { afterFirstNs?: unknown; within?: unknown } | undefined;
  return typeof given?.afterFirstNs === "bigint" || typeof given?.within === "function";
}

/** Of a stream only the first time is known, so that has to stand for its span. */
function instantOf(bound: Bound, firstNs: bigint): bigint {
  if (!needsFirstTime(bound)) return toNs(bound);
  return "within" in bound ? bound.within({ earliestNs: firstNs, latestNs: firstNs }) : firstNs + bound.afterFirstNs;
}

/** Matches packets from a selection's `since` up to, but not including, its `until`. */
export class TimeWindow implements Matcher {
  since: bigint | undefined;
  until: bigint | undefined;
  /** False while a bound still waits for the time of the first packet. */
  settled: boolean;
  readonly #selection: TimeBounds;
  readonly #bounds = new WeakMap<CaptureInterface, readonly [Ticks, Ticks]>();

  constructor(selection: TimeBounds) {
    this.#selection = selection;
    this.settled = !needsFirstTime(selection.since) && !needsFirstTime(selection.until);
    if (this.settled) this.#resolve(0n);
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

  /** Looks for the first time beforehand, in a capture that can seek. */
  async settleOn(reader: Reader, signal: AbortSignal | undefined): Promise<void> {
    if (this.settled) return;
    for await (const { run } of walk(reader, { signal })) if (this.settle(run)) break;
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
      .map((bound) => bound === undefined ? bound : instantOf(bound, firstNs));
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
