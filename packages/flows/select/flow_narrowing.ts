import { Outcome } from "@capseek/dissect";
import type { FeatureIndex } from "@capseek/index";
import type { Narrowing, Range } from "@capseek/reader";
import type { Conditions, KeyTest } from "./conditions.ts";
import { Digest } from "../index/digest.ts";
import { FlowBloomFilter } from "../index/flow_bloom_filter.ts";
import { FLOW_INDEX } from "../index/flow_index.ts";
import { exceptionsIn, type PassedOver, type RunExceptions, someLackPorts } from "./passed_over.ts";
import { SegmentReader } from "../index/segment.ts";
import { FLOW_FILTERS, FLOW_SEGMENTS } from "../tables.ts";

type Asked = Parameters<Narrowing["firstRange"]>[1];

/** What one segment says about a selection. */
interface SegmentView {
  readonly index: FeatureIndex;
  readonly blocks: Range;
  /** The runs that may hold a match, in order. */
  readonly matching: readonly Range[];
  /** The other runs that have exceptions. */
  readonly exceptions: readonly RunExceptions[];
}

/** What the counts of packets that cannot be judged are needed for, where the conditions alone do not tell. */
export interface Counting {
  /** Whether tunnels are entered. */
  readonly deep?: boolean;
  /** All that following conversations would pass over is counted. */
  readonly countsAll?: boolean;
  /** The runs are kept that a selection by host or port must read to count what it passes over. */
  readonly keepsUncounted?: boolean;
}

/** Rules out the runs that cannot hold a wanted flow, and counts the packets in them that could not have been judged. */
export class FlowNarrowing implements Narrowing {
  readonly feature = FLOW_INDEX;
  readonly #conditions: Conditions;
  readonly #passedOver: PassedOver;
  readonly #counting: Counting;
  #segment: SegmentView | undefined;
  #row: Omit<SegmentView, "matching"> | undefined;
  /** The block up to which runs have been counted. A range may be asked for more than once. */
  readonly #counted = new WeakMap<FeatureIndex, number>();

  constructor(conditions: Conditions, passedOver: PassedOver, counting: Counting = {}) {
    this.#counting = counting;
    this.#conditions = conditions;
    this.#passedOver = passedOver;
  }

  firstRange(index: FeatureIndex, asked: Asked): Range | undefined {
    const { from, to, reverse } = asked;
    for (let block = reverse ? to : from; block >= from && block <= to;) {
      const segment = this.#segmentAt(index, block);
      // Blocks that the flow index does not reach yet may all match.
      if (!segment) return { from: reverse ? Math.max(from, index.end()) : block, to };
      const touches = (run: Range): boolean => run.from <= to && run.to >= from;
      const exceptions = segment.exceptions.filter((run) => touches(rangeOf(run)) && share(run, asked) !== "none");
      // A run that is only partly asked for has to be read to be counted.
      const unsure = exceptions.filter((run) => share(run, asked) === "some").map(rangeOf);
      const found = firstJoinedRange([...segment.matching.filter(touches), ...unsure], reverse);
      const before = (run: RunExceptions): boolean =>
        !found || (reverse ? run.firstBlock > found.to : run.lastBlock < found.from);
      this.#count(index, exceptions.filter(before), reverse);
      if (found) return { from: Math.max(from, found.from), to: Math.min(to, found.to) };
      block = reverse ? segment.blocks.from - 1 : segment.blocks.to + 1;
    }
    return undefined;
  }

  rulesOut(bytes: Uint8Array, { everyNumber, ahead, since, until }: Parameters<Narrowing["rulesOut"]>[1]): boolean {
    const digest = new Digest(bytes);
    const { exceptions } = digest.header;
    if (this.#conditions.mayHoldIn(digest)) return false;
    const asked = exceptions && share(exceptions, { from: 1, to: Infinity, since, until });
    if (!exceptions || asked === "none") return true;
    // The digest of an earlier release does not say whether its file has tunnels.
    if (asked === "some" || !everyNumber || this.#mustRead({ ...exceptions, hasInner: true })) return false;
    if (this.#dependsOnAddresses(exceptions) && this.#conditions.mayHaveAddressesIn(digest)) return false;
    if (!ahead) this.#addRun(exceptions);
    return true;
  }

  skipBlocks(index: FeatureIndex, asked: Asked): void {
    const runs: RunExceptions[] = [];
    for (let block = asked.from, row; block <= asked.to && (row = this.#rowAt(index, block));) {
      const isAsked = (run: RunExceptions): boolean =>
        run.firstBlock <= asked.to && run.lastBlock >= asked.from && share(run, asked) !== "none";
      runs.push(...row.exceptions.filter(isAsked));
      block = row.blocks.to + 1;
    }
    this.#count(index, runs, asked.reverse);
  }

  skipFile(bytes: Uint8Array, { ahead, since, until }: Parameters<Narrowing["rulesOut"]>[1]): void {
    const { exceptions } = new Digest(bytes).header;
    if (ahead || !exceptions || share(exceptions, { from: 1, to: Infinity, since, until }) === "none") return;
    this.#addRun(exceptions);
  }

  /** All the exceptions of the segment that has a block. */
  #rowAt(index: FeatureIndex, block: number): Omit<SegmentView, "matching"> | undefined {
    const known = this.#row;
    if (known?.index === index && block >= known.blocks.from && block <= known.blocks.to) return known;
    const row = index.rowOf(FLOW_FILTERS, block);
    const blocks = row && { from: row.firstBlock, to: row.firstBlock + row.blockCount - 1 };
    return this.#row = blocks && { index, blocks, exceptions: exceptionsIn(row) };
  }

  /** Whether a run is read whichever flows it has. A later fragment is judged by another packet, which may be in any run. */
  #mustRead(run: RunExceptions): boolean {
    const { outdated, hasFragments, hasInner, outerCounts } = run, { deep, countsAll, keepsUncounted } = this.#counting;
    if (outdated || (this.#conditions.deep && hasFragments) || (keepsUncounted && someLackPorts(run))) return true;
    if (deep) return false;
    return Boolean(
      outerCounts ? keepsUncounted && outerCounts[Outcome.TUNNEL] : (keepsUncounted || countsAll) && hasInner,
    );
  }

  /** Whether a run has packets without ports that count as passed over only if their addresses are wanted. */
  #dependsOnAddresses(run: RunExceptions): boolean {
    return this.#conditions.needsPorts && this.#conditions.needsAddresses && someLackPorts(run);
  }

  #count(index: FeatureIndex, runs: RunExceptions[], reverse: boolean | undefined): void {
    for (const run of reverse ? runs.reverse() : runs) {
      const place = reverse ? -run.firstBlock : run.firstBlock;
      if (place <= (this.#counted.get(index) ?? -Infinity)) continue;
      this.#counted.set(index, place);
      this.#addRun(run);
    }
  }

  #addRun(run: RunExceptions): void {
    const { countsAll, deep } = this.#counting;
    if (countsAll && !deep) this.#passedOver.addCounters({ ...run, counts: run.outerCounts ?? run.counts });
    else this.#passedOver.addRun(run, this.#conditions);
  }

  #segmentAt(index: FeatureIndex, block: number): SegmentView | undefined {
    const known = this.#segment;
    if (known?.index === index && block >= known.blocks.from && block <= known.blocks.to) return known;
    const row = index.rowOf(FLOW_FILTERS, block);
    if (!row) return undefined;
    const conditions = this.#conditions;
    const { deep, flows, flowKeys, tests, addressTests } = conditions;
    const filter = new FlowBloomFilter(row.filter);
    const ruledOut = flows && !flowKeys.some((key) => filter.mayHave(key));
    const all = exceptionsIn(row);
    const among = (runs: RunExceptions[], wanted: readonly KeyTest[]): Range[] => {
      const firsts = new Set(runs.map((run) => run.firstBlock));
      return runs.length === 0 ? [] : runsWith(index, block, wanted, true).filter(({ from }) => firsts.has(from));
    };
    const matching = [
      ...ruledOut ? [] : runsWith(index, block, deep ? tests : [(key) => conditions.holdFor(key)], deep),
      ...all.filter((run) => this.#mustRead(run)).map(rangeOf),
      // These have no match, but must be read to count the packets that the warning is about.
      ...among(all.filter((run) => !deep && !ruledOut && run.hasInner), tests),
      ...among(all.filter((run) => this.#dependsOnAddresses(run)), addressTests),
    ];
    const starts = new Set(matching.map(({ from }) => from));
    const blocks = { from: row.firstBlock, to: row.firstBlock + row.blockCount - 1 };
    return this.#segment = { index, blocks, matching, exceptions: all.filter((run) => !starts.has(run.firstBlock)) };
  }
}

/** The runs of a segment in which each test is met by some header, which with `inner` need not be an outermost one. */
function runsWith(index: FeatureIndex, block: number, tests: readonly KeyTest[], inner: boolean): Range[] {
  const segment = new SegmentReader(index.rowOf(FLOW_SEGMENTS, block)!.data);
  const { blocks } = segment.header;
  const marks = tests.map(() => new Uint8Array(blocks.length - 1));
  while (segment.next()) {
    if (segment.inner && !inner) continue;
    for (let at = 0; at < tests.length; at++) if (tests[at]!(segment.key)) segment.markRuns(marks[at]!);
  }
  return blocks.slice(0, -1).flatMap((from, place) =>
    marks.every((marked) => marked[place]) ? { from, to: blocks[place + 1]! - 1 } : []
  );
}

function rangeOf({ firstBlock, lastBlock }: RunExceptions): Range {
  return { from: firstBlock, to: lastBlock };
}

/** How many of a run's exceptional packets are among the blocks and times that are asked for. */
function share(
  { firstBlock, lastBlock, times }: RunExceptions,
  { from, to, since, until }: Asked,
): "all" | "some" | "none" {
  const [low, high] = [Number(since ?? -Infinity) / 1e6, Number(until ?? Infinity) / 1e6];
  if (times && (times[1] < low || times[0] > high)) return "none";
  const inTime = times ? times[0] > low && times[1] < high : since === undefined && until === undefined;
  return inTime && firstBlock >= from && lastBlock <= to ? "all" : "some";
}

/** The first of some runs in a walk's direction, joined with those that follow it without a gap. */
function firstJoinedRange(runs: Range[], reverse: boolean | undefined): Range | undefined {
  runs.sort((a, b) => reverse ? b.from - a.from : a.from - b.from);
  let range = runs[0];
  for (const { from, to } of runs) {
    if (from > range!.to + 1 || to < range!.from - 1) break;
    range = { from: Math.min(range!.from, from), to: Math.max(range!.to, to) };
  }
  return range;
}
