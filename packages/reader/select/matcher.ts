import type { PacketFields, Run } from "@capseek/codec";
import type { MaybePromise } from "@capseek/handlers";
import type { Narrowing } from "../plan/plan.ts";

/** One condition on packets. */
export interface Matcher {
  /** A way to rule runs out without reading them. */
  readonly narrowing?: Narrowing;
  /**
   * For a matcher that must see later packets before it can judge. It is given each run as soon as that is read, and
   * returns whether it can judge all that it has been given. Without a run, it must be able to from then on.
   */
  readonly preview?: (run: Run | undefined) => boolean;
  /** Called with every run that is read, whether or not any of its packets are still in question. */
  see?(run: Run): void;
  /** Called if the walk has come to its end, with whether runs may have been passed over on the way. */
  atEnd?(indexed: boolean): MaybePromise<void>;
  /** Called instead if the walk ends early, and once while an endless one goes on. */
  atLimit?(): void;
  /** The flows that it has looked up, for a matcher that sees only part of the capture. */
  readonly flowKeys?: readonly (readonly number[])[];
  /** Gives up what it has counted for its warnings, as plain JSON; `undefined` if that is nothing. */
  takeCounters?(): unknown;
  /** Counts what the same matcher has given up elsewhere. */
  addCounters?(counters: never): void;
  /** More to say if no packet has matched. */
  hintIfNone?(): string | undefined;
  /** Those of the block indexes whose packets match; valid until the next call. */
  pick(run: Run, indexes: Uint16Array): MaybePromise<Uint16Array>;
}

/** Those of the indexes whose packets pass `test`. */
export function keep(fields: PacketFields, indexes: Uint16Array, test: (fields: PacketFields) => boolean): Uint16Array {
  const kept = new Uint16Array(indexes.length);
  let count = 0;
  for (let at = 0; at < indexes.length; at++) if (test(fields.load(indexes[at]!))) kept[count++] = indexes[at]!;
  return kept.subarray(0, count);
}
