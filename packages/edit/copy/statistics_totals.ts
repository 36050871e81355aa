import { builtInCodec, type Decoded, optionValue } from "@capseek/codec";
import type { RawSection } from "@capseek/writer";

type Statistics = Decoded<"interfaceStatistics">;

const DROPS: readonly string[] = ["interfaceDropped", "osDropped"];
const TIMES: readonly string[] = ["startTicks", "endTicks"];

/** For one interface of the output: each capture run's counters, and how many of its sources have given none. */
interface Totals {
  readonly runs: Map<unknown, Map<string, bigint>>;
  readonly sums: Map<string, bigint>;
  silent: number;
  start?: bigint;
}

const bySection = new WeakMap<RawSection, Totals[]>();

/**
 * One source's share in an interface that several are joined on. Readers take an interface's last statistics for its
 * total, so each block is made to count all sources so far. Separate capture runs add up. Blocks with the same start
 * time are of one run, as in a ring buffer, and already include each other.
 */
export class StatisticsShare {
  readonly #target: RawSection;
  readonly #totals: Totals;
  #hasCounted = false;

  constructor(target: RawSection, id: number) {
    if (!bySection.has(target)) bySection.set(target, []);
    this.#target = target;
    this.#totals = bySection.get(target)![id] ??= { runs: new Map(), sums: new Map(), silent: 0 };
    this.#totals.silent++;
  }

  /** Takes a statistics block in the target's byte order, and gives it with the totals. */
  totalled(bytes: Uint8Array): Uint8Array {
    const [totals, { byteOrder }] = [this.#totals, this.#target];
    const block = builtInCodec.decode(bytes, byteOrder);
    if (block.kind !== "interfaceStatistics") return bytes;
    const start = optionValue(block.options, "startTicks");
    if (start && (!totals.start || start < totals.start)) totals.start = start;
    const counters = totals.runs.get(start || this) ?? new Map<string, bigint>();
    totals.runs.set(start || this, counters);
    let isOwn = totals.runs.size === 1;
    for (const { name, value } of block.options) {
      if (typeof value !== "bigint" || TIMES.includes(name)) continue;
      if (DROPS.includes(name) && !this.#hasCounted) [this.#hasCounted, totals.silent] = [true, totals.silent - 1];
      // A counter of all ones means that it is not known.
      if (value === 2n ** 64n - 1n) continue;
      const before = counters.get(name) ?? 0n;
      if (value < before) isOwn = false;
      else {
        counters.set(name, value);
        totals.sums.set(name, (totals.sums.get(name) ?? 0n) + value - before);
      }
    }
    // Zero is no answer while a source has not said what it dropped.
    const hidesZero = totals.silent > (this.#hasCounted ? 0 : 1) && DROPS.every((name) => !totals.sums.get(name));
    if (isOwn && !hidesZero) return bytes;
    const options = [
      ...block.options.filter(({ name }) => name !== "startTicks" && !totals.sums.has(name)),
      ...totals.start ? [{ name: "startTicks", value: totals.start }] : [],
      ...[...totals.sums].filter(([name]) => !hidesZero || !DROPS.includes(name))
        .map(([name, value]) => ({ name, value: value < 2n ** 64n ? value : 2n ** 64n - 1n })),
    ] as Statistics["options"];
    return builtInCodec.encode({ ...block, options }, byteOrder);
  }
}
