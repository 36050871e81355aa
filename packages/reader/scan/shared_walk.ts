import type { ScannedRun } from "@capseek/index";
import { CaptureFile } from "../file/capture_file.ts";
import { planIndexed } from "../file/indexed_splits.ts";
import { hasFeature } from "../file/segments.ts";
import type { Bounds, Range, Request, Split } from "../plan/plan.ts";
import type { PlanWithFiles } from "../plan/planned_file.ts";
import type { WalkStep } from "../plan/walk.ts";
import type { Reader, RunOptions } from "../reader.ts";
import type { Matcher } from "../select/matcher.ts";
import { addAllCounters, matchersFor, takeAllCounters } from "../select/matchers.ts";
import { namesDomain } from "../select/selection.ts";
import type { SettledQuery } from "../select/settled_query.ts";
import type { TimeWindow } from "../select/time_window.ts";
import { poolFor } from "../threads/pool_for.ts";
import { type Batch, batchesOf } from "./batches.ts";
import type { TaskSize } from "./index_ranges.ts";
import { matchesIn, type RunMatches } from "./match.ts";
import { stepsOfBatch } from "./read_batch.ts";
import { sharedScan } from "./shared_scan.ts";
import type { ScanQuery, ScanTask } from "./task.ts";
import { isWorthSharing, Rereads, taskBytes } from "./threads.ts";

/** A selection that is about to be walked. */
export interface Walk {
  readonly reader: Reader;
  readonly query: SettledQuery;
  readonly window: TimeWindow;
  readonly request: Request;
  /** They are given the workers' counts, and so warn as if they had seen every packet. */
  readonly matchers: readonly Matcher[];
  readonly options: RunOptions;
}

/** A batch, with its task if a worker can do it. */
export interface PlannedBatch {
  readonly batch: Batch;
  readonly task: ScanTask | undefined;
}

/** Has batches judged, and gives them in order. One without finds is left to the matchers here. */
export type BatchJudge = (
  planned: AsyncGenerator<PlannedBatch, void>,
) => AsyncGenerator<{ batch: Batch; finds: readonly RunMatches[] | undefined }, void>;

/** How many times as long as indexing it takes to judge packets. */
const MATCH_COST = 1.5;

/** Why no other thread or worker can judge a selection's packets; `undefined` if they can. */
export function whyAlone({ query, window }: Walk): string | undefined {
  if (query.following) return "a capture that is followed is read as it grows";
  const byFlow = (query.host ?? query.port ?? query.flow) !== undefined;
  if (!byFlow && (query.filter ?? query.contains) === undefined) {
    return "the selection has no --filter, --contains, --host, --port or --flow for workers to scan for";
  }
  if (byFlow && query.deep) return "--deep judges a fragment by earlier packets, which another worker may have";
  if (namesDomain(query)) return "each worker might be given other addresses for the name in the filter";
  return window.settled ? undefined : "no packet has a time to count from";
}

/** The steps of a walk through one large file, in which threads judge most packets; `undefined` where that does not pay. */
export async function threadedWalk(walk: Walk): Promise<AsyncGenerator<WalkStep, void> | undefined> {
  const { reader: file, query, request, request: { narrowing, signal } } = walk;
  if (!(file instanceof CaptureFile) || whyAlone(walk) || !await isWorthSharing(file.runs, MATCH_COST)) return;
  if (narrowing && await hasFeature(file, narrowing.feature, signal)) return;
  const { bounds, splits } = await file.plan(request);
  if (!Array.isArray(splits)) {
    const most = { bytes: taskBytes((await file.runs.source.identity()).size, file.context.options), blocks: Infinity };
    return batchSteps(walk, most, (planned) => judgeInThreads(planned, walk));
  }
  // A task that guesses where it is knows no packet's number, and the reason for an empty answer needs every time.
  const isPlain = (query.to ?? query.packets ?? query.section ?? query.since ?? query.until) === undefined;
  if (!isPlain || bounds.packets.from > 1) return undefined;
  const job = { name: "match", query: scanQueryOf(walk, bounds) } as const;
  const scan = await sharedScan<RunMatches[]>(file, { ...walk.options, job, signal, cost: MATCH_COST });
  return scan && scanSteps(scan, walk.matchers, { bounds, split: splits[0] });
}

function scanQueryOf({ query, window, matchers }: Walk, bounds: Bounds): ScanQuery {
  const { host, port, flow, filter, contains } = query;
  const finite = ({ from, to }: Range): Range => ({ from, to: Math.min(to, Number.MAX_SAFE_INTEGER) });
  return {
    ...{ host, port, flow, filter, contains, ignoreCase: Boolean(query.ignoreCase) },
    ...{ ...finite(bounds.packets), packets: query.packets?.map(finite), section: bounds.section },
    ...{ since: window.since, until: window.until, flowKeys: matchers.find(({ flowKeys }) => flowKeys)?.flowKeys },
  };
}

/** A scan from the start. Of the runs that a thread has judged, only those that the caller needs are read here. */
async function* scanSteps(
  scan: AsyncIterable<ScannedRun<unknown, RunMatches[]>>,
  matchers: readonly Matcher[],
  planned: { bounds: Bounds; split: Split },
): AsyncGenerator<WalkStep, void> {
  for await (const step of scan) {
    if (step.run) {
      yield { run: step.run, ...planned };
      continue;
    }
    const { start, end, task: { start: first, rest: finds } } = step;
    const shift = first.block - 1;
    const find = finds[0]?.from === start.block - shift ? finds.shift() : undefined;
    // A thread's warning may have a wrong number in it, so such a run is judged again.
    if (!find?.warnings) addAllCounters(matchers, find?.counters);
    const hasOnlyPackets = end.block - start.block === end.packet - start.packet;
    if (!find?.matches && !find?.warnings && hasOnlyPackets && !step.isLast) continue;
    const run = await step.read();
    yield { run, ...planned, matches: find?.warnings ? undefined : matchesIn(run, find ? [find] : [], shift) };
  }
}

async function planOf(reader: Reader, request: Request): Promise<PlanWithFiles> {
  if (!(reader instanceof CaptureFile)) return await reader.plan(request);
  const { narrowing, signal } = request;
  const identity = await reader.runs.source.identity();
  const place = { file: reader.name, sections: 0, blocks: 0, packets: 0 };
  const plannedFile = { file: reader, identity, place, indexed: true, bytesBefore: 0, totalBytes: identity.size };
  const narrow = narrowing !== undefined && await hasFeature(reader, narrowing.feature, signal);
  return { ...await planIndexed(reader, request, narrow), currentFile: () => plannedFile };
}

/** A walk through the index, in which only the runs that `judge` has found a match in are read. */
export async function* batchSteps(walk: Walk, most: TaskSize, judge: BatchJudge): AsyncGenerator<WalkStep, void> {
  const { reader, window, request, matchers } = walk;
  const { context } = reader;
  const { reverse, signal } = request;
  // Planning runs ahead, and counts what it rules out. With matchers of its own, that is added only when its turn comes.
  const flowKeys = matchers.find(({ flowKeys }) => flowKeys)?.flowKeys;
  const planners = request.narrowing ? await matchersFor(reader, { ...walk.query, flowKeys }, window) : [];
  const narrowing = planners.find((matcher) => matcher.narrowing)?.narrowing;
  const plan = await planOf(reader, { ...request, narrowing, content: undefined });
  const query = scanQueryOf(walk, plan.bounds);
  const reading = { reader, matchers, bounds: plan.bounds, options: { ...walk.options, reverse, signal } };
  async function* planned(): AsyncGenerator<PlannedBatch, void> {
    for await (const batch of batchesOf(plan, { reverse, most, takeAllCounters: () => takeAllCounters(planners) })) {
      const { part, plannedFile: { place: { file: _, ...place } } } = batch;
      const cuts = reverse ? batch.cuts.toReversed() : batch.cuts;
      const ranges = cuts.every(({ bytes }) => bytes) ? cuts.map(({ bytes }) => bytes!) : [{ from: 0 }];
      const job = { name: "match", query, place, blocks: cuts.map(({ blocks }) => blocks) } as const;
      yield { batch, task: typeof part === "string" ? undefined : { ...part, ranges, job, limits: context.limits } };
    }
  }
  for await (const { batch, finds } of judge(planned())) {
    yield* stepsOfBatch(batch, finds, reading);
    const [{ task }, { bytesBefore, totalBytes }] = [walk.options, batch.plannedFile];
    if (task) context.options.onProgress?.({ task, bytes: bytesBefore + batch.end, totalBytes });
  }
  addAllCounters(matchers, takeAllCounters(planners));
}

async function* judgeInThreads(batches: AsyncIterable<PlannedBatch>, walk: Walk): ReturnType<BatchJudge> {
  const { reader, request: { signal } } = walk;
  const planned: PlannedBatch[] = [];
  let failure: { error: unknown } | undefined;
  try {
    for await (const batch of batches) planned.push(batch);
  } catch (error) {
    failure = { error };
  }
  const tasks = planned.flatMap(({ task }) => task ?? []);
  const bytes = tasks.flatMap(({ ranges }) => ranges).reduce((sum, { from, to = from }) => sum + to - from, 0);
  const pays = tasks.length === planned.length && await isWorthSharing((reader as CaptureFile).runs, MATCH_COST, bytes);
  const pool = pays ? await poolFor("scan", tasks, { context: reader.context, signal, ordered: true }) : undefined;
  const rereads = new Rereads();
  try {
    for (const [at, { batch }] of planned.entries()) {
      const report = await pool?.result(at);
      const finds = report?.rest as RunMatches[] | undefined;
      if (report && finds) {
        const length = report.runs.reduce((sum, [length]) => sum + length, 0);
        rereads.judgedBytes += length;
        rereads.rereadBytes += length * finds.filter(({ matches }) => matches).length / (report.runs.length || 1);
      }
      if (reader.context.options.jobs === undefined && rereads.areTooMany) await pool?.close();
      yield { batch, finds };
    }
  } finally {
    await pool?.close();
  }
  if (failure) throw failure.error;
}
