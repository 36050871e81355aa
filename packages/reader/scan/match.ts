import { renumbered, type Run, type Warning } from "@capseek/codec";
import type { CaptureFile } from "../file/capture_file.ts";
import type { Range } from "../plan/plan.ts";
import type { Matcher } from "../select/matcher.ts";
import { matchersFor, pickWith, takeAllCounters } from "../select/matchers.ts";
import { TimeWindow } from "../select/time_window.ts";
import { type Handed, handOver, plainStartOf } from "./handed.ts";
import { HANDED_BYTES, type Keep, type OutputJob, type OutputMaker } from "./output.ts";
import type { MatchJob, ScanQuery } from "./task.ts";
import type { Visitor } from "./visitor.ts";

/** What some blocks of one run gave, or the runs of one output. They are numbered through the whole capture. */
export interface RunMatches extends Range {
  /** A bit for each block, set for the packets that match; absent if none does, and beside an output. */
  readonly matches?: Uint8Array;
  /** From `takeAllCounters`. */
  readonly counters?: readonly unknown[];
  readonly warnings?: readonly Warning[];
  /** From a thread, if the blocks are whole runs of packets, with a match and without a warning. */
  readonly handed?: Handed;
}

/** Matchers, and the warnings that they have given. */
interface Judge {
  readonly matchers: readonly Matcher[];
  readonly warnings: Warning[];
  /** For the latest output job. */
  output?: { readonly jobId: number; readonly maker: OutputMaker };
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
  const { keep: keepBytes, job: outputJob } = job.untilFirst ? {} : handing ?? {};
  let [readBytes, keptBytes] = [0, 0];
  const keep = keepBytes && ((bytes: Uint8Array) => (keptBytes += bytes.length, keepBytes(bytes)));
  if (outputJob && judge.output?.jobId !== outputJob.id) {
    judge.output = { jobId: outputJob.id, maker: await file.context.extensions!.outputMakerFor(outputJob) };
  }
  const { jobId = 0, maker } = (outputJob && judge.output) ?? {};
  /** The runs whose output the maker holds. They make one find, since each object in a message costs microseconds. */
  let made: { from: number; to: number; start: Handed["start"]; packetCount: number } | undefined;
  const endOutput = async (counters?: unknown[]): Promise<void> => {
    if (!made) return;
    const { from, to, start, packetCount } = made;
    finds.push({ from, to, counters, handed: { start, output: { ...await maker!.take(), jobId, packetCount } } });
    made = undefined;
  };
  const before = job.place?.blocks ?? 0;
  const left = job.blocks?.map(({ from, to }) => ({ from: before + from, to: before + to })).reverse();
  const finds: RunMatches[] = [];
  const judgeBlocks = async (run: Run, from: number, to: number): Promise<void> => {
    if ((query.section ?? run.section.number) !== run.section.number) return;
    const first = from - run.start.block;
    let indexes = run.packetsNumbered(query.from ?? 1, query.to ?? Infinity);
    if (first > 0 || to < run.end.block - 1) indexes = indexes.filter((at) => at >= first && at <= first + to - from);
    indexes = await pickWith(matchers, run, indexes);
    const counters = takeAllCounters(matchers);
    const mayHand = keep && warnings.length === 0 && run.others.length === 0 && run.count === to + 1 - from;
    if (mayHand && (indexes.length > 0 ? await maker?.add(run, indexes, keep) : made)) {
      made ??= { from, to, start: plainStartOf(run), packetCount: 0 };
      [made.to, made.packetCount] = [to, made.packetCount + indexes.length];
      return counters && await endOutput(counters);
    }
    await endOutput();
    const matches = indexes.length > 0 ? bitsOf(indexes, first, to + 1 - from) : undefined;
    if (!matches && !counters && warnings.length === 0) return;
    const handed = mayHand && matches ? handOver(run, keep) : undefined;
    finds.push({ from, to, matches, counters, handed, warnings: warnings.length > 0 ? warnings.splice(0) : undefined });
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
        await endOutput();
      }
      return null;
    },
    // Where most packets match, the caller reads the rest of a long task itself.
    isDone: () =>
      left?.length === 0 || (job.untilFirst === true && finds.length > 0) ||
      (!left && Math.min(readBytes, keptBytes) > HANDED_BYTES),
    async finish() {
      await endOutput();
      // Matchers give each warning only once, so after one they would pass the next such place in silence.
      if (!finds.some((find) => find.warnings)) spare.set(query, judge);
      return left?.length ? undefined : finds;
    },
  };
}

/** A bit for each of `count` blocks from `first` on, set for those at `indexes`. */
function bitsOf(indexes: Uint16Array, first: number, count: number): Uint8Array {
  const bits = new Uint8Array(count + 7 >> 3);
  for (let at = 0; at < indexes.length; at++) bits[indexes[at]! - first >> 3]! |= 1 << (indexes[at]! - first & 7);
  return bits;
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
