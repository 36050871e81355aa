import { renumbered, type Run, type Warning } from "@capseek/codec";
import type { CaptureFile } from "../file/capture_file.ts";
import type { Matcher } from "../select/matcher.ts";
import { matchersFor, pickWith, takeAllCounters } from "../select/matchers.ts";
import { TimeWindow } from "../select/time_window.ts";
import { Finds, type Making, type RunMatches } from "./finds.ts";
import { HANDED_BYTES, type Keep, type OutputJob } from "./output.ts";
import type { MatchJob, ScanQuery } from "./task.ts";
import type { Visitor } from "./visitor.ts";

/** Matchers, and the warnings that they have given. */
interface Judge {
  readonly matchers: readonly Matcher[];
  readonly warnings: Warning[];
  /** For the latest output job. */
  making?: Making;
}

/** A task leaves its matchers to the next, since compiling them takes longer than scanning a small file. */
const spare = new WeakMap<ScanQuery, Judge>();

async function judgeFor(query: ScanQuery, file: CaptureFile): Promise<Judge> {
  const warnings: Warning[] = [];
  const reader = file.lend({ onWarning: (warning) => warnings.push(warning) });
  return { matchers: await matchersFor(reader, query, new TimeWindow(query)), warnings };
}

/** The visitor for one task. It makes the finds in order, or `undefined` if the file lacks blocks that were named. */
export async function matchVisitor(
  job: MatchJob,
  file: CaptureFile,
  handing?: { keep: Keep; job?: OutputJob },
): Promise<Visitor<null, RunMatches[] | undefined>> {
  const { query } = job;
  const judge = spare.get(query) ?? await judgeFor(query, file);
  spare.delete(query);
  const { matchers, warnings } = judge;
  const { keep, job: outputJob } = job.untilFirst ? {} : handing ?? {};
  if (outputJob && judge.making?.jobId !== outputJob.id) {
    judge.making = { jobId: outputJob.id, maker: await file.context.extensions!.outputMakerFor(outputJob) };
  }
  const finds = new Finds(keep, outputJob && judge.making);
  let readBytes = 0;
  const before = job.place?.blocks ?? 0;
  const left = job.blocks?.map(({ from, to }) => ({ from: before + from, to: before + to })).reverse();
  const judgeBlocks = async (run: Run, from: number, to: number): Promise<void> => {
    if ((query.section ?? run.section.number) !== run.section.number) return;
    const first = from - run.start.block;
    let indexes = run.packetsNumbered(query.from ?? 1, query.to ?? Infinity);
    if (first > 0 || to < run.end.block - 1) indexes = indexes.filter((at) => at >= first && at <= first + to - from);
    indexes = await pickWith(matchers, run, indexes);
    const counters = takeAllCounters(matchers);
    await finds.add(run, indexes, {
      from,
      to,
      counters,
      warnings: warnings.length > 0 ? warnings.splice(0) : undefined,
    });
  };
  return {
    async note(own) {
      const run = job.place ? renumbered(own, { ...job.place, file: file.name }) : own;
      const [first, last] = [run.start.block, run.end.block - 1];
      readBytes += run.end.offset - run.start.offset;
      if (!left) await judgeBlocks(run, first, last);
      for (let blocks; (blocks = left?.at(-1)) && blocks.from <= last; left!.pop()) {
        await judgeBlocks(run, Math.max(first, blocks.from), Math.min(last, blocks.to));
        if (blocks.to > last) break;
        await finds.endOutput();
      }
      return null;
    },
    // Where most packets match, the caller reads the rest of a long task itself.
    isDone: () =>
      left?.length === 0 || (job.untilFirst === true && finds.list.length > 0) ||
      (!left && Math.min(readBytes, finds.keptBytes) > HANDED_BYTES),
    async finish() {
      await finds.endOutput();
      // Matchers give each warning only once, so after one they would pass the next such place in silence.
      if (!finds.list.some((find) => find.warnings)) spare.set(query, judge);
      return left?.length ? undefined : finds.list;
    },
  };
}
