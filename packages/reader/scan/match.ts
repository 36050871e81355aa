import { renumbered, type Run, type Warning } from "@capseek/codec";
import type { CaptureFile } from "../file/capture_file.ts";
import type { Range } from "../plan/plan.ts";
import type { Matcher } from "../select/matcher.ts";
import { matchersFor, pickWith, takeAllCounters } from "../select/matchers.ts";
import { TimeWindow } from "../select/time_window.ts";
import type { MatchJob, ScanQuery } from "./task.ts";
import type { Visitor } from "./visitor.ts";

/** What some blocks of one run gave. They are numbered through the whole capture. */
export interface RunMatches extends Range {
  /** A bit for each block, set for the packets that match; absent if none does. */
  readonly matches?: Uint8Array;
  /** From `takeAllCounters`. */
  readonly counters?: readonly unknown[];
  readonly warnings?: readonly Warning[];
}

/** Matchers, and the warnings that they have given. */
interface Judge {
  readonly matchers: readonly Matcher[];
  readonly warnings: Warning[];
}

/** A task leaves its matchers to the next, since compiling them takes longer than scanning a small file. */
const spare = new WeakMap<ScanQuery, Judge>();

async function judgeFor(query: ScanQuery, file: CaptureFile): Promise<Judge> {
  const warnings: Warning[] = [];
  const reader = file.lend({ onWarning: (warning) => warnings.push(warning) });
  return { matchers: await matchersFor(reader, query, new TimeWindow(query)), warnings };
}

/** The visitor for one task. It makes the finds in order, or `undefined` if the file lacks blocks that were named. */
export async function matchVisitor(job: MatchJob, file: CaptureFile): Promise<Visitor<null, RunMatches[] | undefined>> {
  const { query } = job;
  const judge = spare.get(query) ?? await judgeFor(query, file);
  spare.delete(query);
  const { matchers, warnings } = judge;
  const before = job.place?.blocks ?? 0;
  const left = job.blocks?.map(({ from, to }) => ({ from: before + from, to: before + to })).reverse();
  const finds: RunMatches[] = [];
  const judgeBlocks = async (run: Run, from: number, to: number): Promise<void> => {
    if ((query.section ?? run.section.number) !== run.section.number) return;
    const first = from - run.start.block;
    let indexes = run.packetsNumbered(query.from ?? 1, query.to ?? Infinity);
    if (first > 0 || to < run.end.block - 1) indexes = indexes.filter((at) => at >= first && at <= first + to - from);
    indexes = await pickWith(matchers, run, indexes);
    const matches = indexes.length > 0 ? new Uint8Array((to - from >> 3) + 1) : undefined;
    for (const index of indexes) matches![index - first >> 3]! |= 1 << (index - first & 7);
    const counters = takeAllCounters(matchers);
    if (!matches && !counters && warnings.length === 0) return;
    finds.push({ from, to, matches, counters, warnings: warnings.length > 0 ? warnings.splice(0) : undefined });
  };
  return {
    async note(own) {
      const run = job.place ? renumbered(own, { ...job.place, file: file.name }) : own;
      const [first, last] = [run.start.block, run.end.block - 1];
      if (!left) await judgeBlocks(run, first, last);
      for (let blocks; (blocks = left?.at(-1)) && blocks.from <= last; left!.pop()) {
        await judgeBlocks(run, Math.max(first, blocks.from), Math.min(last, blocks.to));
        if (blocks.to > last) break;
      }
      return null;
    },
    isDone: () => left?.length === 0 || (job.untilFirst === true && finds.length > 0),
    finish() {
      // Matchers give each warning only once, so after one they would pass the next such place in silence.
      if (!finds.some((find) => find.warnings)) spare.set(query, judge);
      return left?.length ? undefined : finds;
    },
  };
}

/** The block indexes of the matches that some finds have in a run. `shift` is added to the finds' block numbers. */
export function matchesIn(run: Run, finds: readonly RunMatches[], shift = 0): Uint16Array {
  const indexes = new Uint16Array(run.count);
  let count = 0;
  for (const { from, to, matches } of finds) {
    const first = from + shift - run.start.block;
    for (let at = Math.max(0, -first); matches && at <= to - from && first + at < run.count; at++) {
      if (matches[at >> 3]! & 1 << (at & 7)) indexes[count++] = first + at;
    }
  }
  return indexes.subarray(0, count);
}
