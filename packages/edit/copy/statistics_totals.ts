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
  sourceCount: number;
  /** The drops that only packets tell of. */
  unstated: bigint;
  last?: Statistics;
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
  /** The key in `runs` of this source's last statistics. */
  #run: unknown;
  /** This source's drops by its packets, and by its last statistics. Both tell of the same losses. */
  #drops = { between: 0n, stated: 0n };

  constructor(target: RawSection, id: number) {
    if (!bySection.has(target)) bySection.set(target, []);
    this.#target = target;
    this.#totals = bySection.get(target)![id] ??= {
      runs: new Map(),
      sums: new Map(),
      silent: 0,
      sourceCount: 0,
      unstated: 0n,
    };
    this.#totals.silent++;
    this.#totals.sourceCount++;
  }

  /** Takes the drops that a packet tells of. */
  addDrops(count: bigint): void {
    this.#setDrops(this.#drops.between + count, this.#drops.stated);
  }

  #setDrops(between: bigint, stated: bigint): void {
    const unstated = (): bigint =>
      this.#drops.between > this.#drops.stated ? this.#drops.between - this.#drops.stated : 0n;
    this.#totals.unstated -= unstated();
    this.#drops = { between, stated };
    this.#totals.unstated += unstated();
  }

  /** Takes a statistics block in the target's byte order, and gives it with the totals. */
  totalled(bytes: Uint8Array): Uint8Array {
    const [totals, { byteOrder }] = [this.#totals, this.#target];
    const block = builtInCodec.decode(bytes, byteOrder);
    if (block.kind !== "interfaceStatistics") return bytes;
    const start = optionValue(block.options, "startTicks");
    if (start && (!totals.start || start < totals.start)) totals.start = start;
    // In a source that was itself joined, the start moves back as runs are added, and the counters go on.
    const goesOn = this.#run === this || (typeof this.#run === "bigint" && start && start < this.#run);
    const counters = totals.runs.get(start || this) ??
      (goesOn ? totals.runs.get(this.#run)! : new Map<string, bigint>());
    totals.runs.set(this.#run = start || this, counters);
    let isOwn = totals.runs.size === 1;
    let stated = 0n;
    for (const { name, value } of block.options) {
      if (typeof value !== "bigint" || TIMES.includes(name)) continue;
      if (DROPS.includes(name) && !this.#hasCounted) [this.#hasCounted, totals.silent] = [true, totals.silent - 1];
      // A counter of all ones means that it is not known.
      if (value === 2n ** 64n - 1n) continue;
      if (DROPS.includes(name)) stated += value;
      const before = counters.get(name) ?? 0n;
      if (value < before) isOwn = false;
      else {
        counters.set(name, value);
        totals.sums.set(name, (totals.sums.get(name) ?? 0n) + value - before);
      }
    }
    if (stated > 0n) this.#setDrops(this.#drops.between, stated);
    totals.last = block;
    // Zero is no answer while a source has not said what it dropped.
    const hidesZero = totals.silent > (this.#hasCounted ? 0 : 1) && DROPS.every((name) => !totals.sums.get(name));
    if (isOwn && !hidesZero) return bytes;
    return builtInCodec.encode(withTotals(block, totals, hidesZero ? DROPS : []), byteOrder);
  }
}

/**
 * Ends a section with statistics for each interface on which some sources count drops in statistics and others with
 * their packets. Readers take the larger of those two figures, so without this they would miss the smaller.
 */
export function finishStatistics(target: RawSection | undefined): void {
  if (!target) return;
  bySection.get(target)?.forEach((totals) => {
    const { last, sums, unstated, sourceCount } = totals;
    if (!last || sourceCount < 2 || unstated === 0n || DROPS.every((name) => !sums.get(name))) return;
    sums.set("interfaceDropped", (sums.get("interfaceDropped") ?? 0n) + unstated);
    target.put(builtInCodec.encode(withTotals({ ...last, options: [] }, totals, []), target.byteOrder));
  });
  bySection.delete(target);
}

function withTotals(block: Statistics, { sums, start }: Totals, hidden: readonly string[]): Statistics {
  const options = [
    ...block.options.filter(({ name }) => name !== "startTicks" && !sums.has(name)),
    ...start ? [{ name: "startTicks", value: start }] : [],
    ...[...sums].filter(([name]) => !hidden.includes(name))
      .map(([name, value]) => ({ name, value: value < 2n ** 64n ? value : 2n ** 64n - 1n })),
  ] as Statistics["options"];
  return { ...block, options };
}
