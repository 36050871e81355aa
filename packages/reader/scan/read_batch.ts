import type { Run } from "@capseek/codec";
import type { Bounds, Range, Split } from "../plan/plan.ts";
import { overlap } from "../plan/route.ts";
import type { WalkStep } from "../plan/walk.ts";
import type { Reader } from "../reader.ts";
import type { Matcher } from "../select/matcher.ts";
import { addAllCounters } from "../select/matchers.ts";
import { type Batch, isUnchanged } from "./batches.ts";
import { type Handed, handedOutput, handedRun, type SharedOptions, type SkippedStep } from "./handed.ts";
import { matchesIn, type RunMatches } from "./finds.ts";

/** What all batches of a walk are read with. */
interface BatchContext {
  readonly reader: Reader;
  readonly matchers: readonly Matcher[];
  readonly bounds: Bounds;
  readonly options: SharedOptions;
}

/** Blocks that have matches. */
interface Wanted {
  from: number;
  to: number;
  handed?: Handed;
}

/**
 * Gives the runs in which a worker found matches, and passes on its counts and warnings as their turn comes. It reads
 * those that were not handed over. Without finds, and from the moment that the file or the output's job changes, every
 * run is read and left to the matchers.
 */
export async function* stepsOfBatch(
  batch: Batch,
  finds: readonly RunMatches[] | undefined,
  { reader, matchers, bounds, options }: BatchContext,
): AsyncGenerator<WalkStep | SkippedStep, void> {
  const { reverse } = options;
  const ordered = <Item>(items: readonly Item[]): Item[] => reverse ? items.toReversed() : [...items];
  /** The finds whose turn has not come, the next one last. */
  const left = ordered(finds ?? []).reverse();
  const tellUpTo = ({ from, to }: Range): void => {
    for (let find; (find = left.at(-1)) && (reverse ? find.to >= from : find.from <= to); left.pop()) {
      addAllCounters(matchers, find.counters);
      find.warnings?.forEach((warning) => reader.context.warn(warning));
    }
  };
  let trusted = finds !== undefined;
  const isTrusted = (): boolean => trusted &&= isUnchanged(batch, reader.context);
  const readsThrough = batch.sequential && finds?.some(({ matches }) => matches);

  for (const { split, counters } of batch.splits) {
    addAllCounters(matchers, counters);
    const blocks = { from: split.firstBlock, to: split.lastBlock };
    const hits = finds?.filter((find) => (find.matches ?? find.handed) && overlaps(find, blocks)) ?? [];
    let unread = blocks;
    const read = (wanted: Range): AsyncIterable<Run> | [] => {
      const { from: firstBlock, to: lastBlock } = overlap(wanted, unread);
      return firstBlock > lastBlock ? [] : reader.read({ ...split, firstBlock, lastBlock } satisfies Split, options);
    };
    const taken = async ({ handed, ...wanted }: Wanted): Promise<AsyncIterable<Run> | (Run | SkippedStep)[]> => {
      if (!handed) return read(wanted);
      const asking = { action: "read a split", underWay: true };
      const section = await batch.plannedFile.file.index.ask((lookup) => lookup.section(handed.start.section), asking);
      const [start, count] = [{ ...handed.start, section }, wanted.to + 1 - wanted.from];
      const end = { ...start, block: start.block + count, packet: start.packet + count };
      const [run, output] = [handedRun(handed, start, options), handedOutput(handed, options)];
      trusted &&= (run ?? output) !== undefined;
      return [run ?? { start, end, output, split, bounds }];
    };
    for (const wanted of !trusted ? [] : readsThrough ? [blocks] : ordered(rangesOf(hits, batch.plannedFile.indexed))) {
      for await (const run of await taken(wanted)) {
        if (!isTrusted()) break;
        const runBlocks = { from: run.start.block, to: run.end.block - 1 };
        unread = reverse ? { ...unread, to: runBlocks.from - 1 } : { ...unread, from: runBlocks.to + 1 };
        tellUpTo(runBlocks);
        if ("split" in run) yield run;
        else yield { run, split, bounds, matches: matchesIn(run, hits.filter((find) => overlaps(find, runBlocks))) };
      }
      if (!trusted) break;
    }
    if (isTrusted()) tellUpTo(blocks);
    else for await (const run of read(blocks)) yield { run, split, bounds };
  }
}

function overlaps(a: Range, b: Range): boolean {
  return a.from <= b.to && b.from <= a.to;
}

/** The blocks to read for some finds. Without an index each range would be a scan from the start, so there is one. */
function rangesOf(hits: readonly RunMatches[], indexed: boolean): Wanted[] {
  const ranges: Wanted[] = [];
  for (const { from, to, handed } of hits) {
    const last = ranges.at(-1);
    if (last && !last.handed && !handed && (!indexed || from === last.to + 1)) last.to = to;
    else ranges.push({ from, to, handed });
  }
  return ranges;
}
