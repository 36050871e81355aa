import type { ScannedRun } from "@capseek/index";
import { CaptureFile } from "../file/capture_file.ts";
import { planIndexed } from "../file/indexed_splits.ts";
import { hasFeature } from "../file/segments.ts";
import type { Bounds, Range, Request, Split } from "../plan/plan.ts";
import type { PlanWithFiles } from "../plan/planned_file.ts";
import type { WalkStep } from "../plan/walk.ts";
import type { Reader } from "../reader.ts";
import type { Matcher } from "../select/matcher.ts";
import { addAllCounters, matchersFor, takeAllCounters } from "../select/matchers.ts";
import { namesDomain } from "../select/selection.ts";
import type { SettledQuery } from "../select/settled_query.ts";
import type { TimeWindow } from "../select/time_window.ts";
import { poolFor } from "../threads/pool_for.ts";
import { type Batch, batchesOf } from "./batches.ts";
import { handedOutput, handedRun, type SharedOptions, type SkippedStep } from "./handed.ts";
import type { TaskSize } from "./index_ranges.ts";
import { matchesIn, type RunMatches } from "./finds.ts";
import type { OutputJob } from "./output.ts";
import { stepsOfBatch } from "./read_batch.ts";
import { sharedScan } from "./shared_scan.ts";
import type { ScanQuery, ScanTask } from "./task.ts";
import { isWorthSharing, MATCH_COST, taskBytes } from "./threads.ts";

/** A selection that is about to be walked. */
export interface Walk {
  readonly reader: Reader;
  readonly query: SettledQuery;
  readonly window: TimeWindow;
  readonly request: Request;
  /** They are given the workers' counts, and so warn as if they had seen every packet. */
  readonly matchers: readonly Matcher[];
  readonly options: SharedOptions;
}

/** The runs that the command gets, and between them what threads have dealt with. */
export type SharedSteps = AsyncGenerator<WalkStep | SkippedStep, void>;

/** A batch, with its task if a worker can do it. */
export interface PlannedBatch {
  readonly batch: Batch;
  readonly task: ScanTask | undefined;
}

/** Has batches judged, and gives them in order. One without finds is left to the matchers here. */
export type BatchJudge = (
  planned: AsyncGenerator<PlannedBatch, void>,
) => AsyncGenerator<{ batch: Batch; finds: readonly RunMatches[] | undefined }, void>;

/** Printed lines are longer than small packets, so a task of those has no more than this many. */
const TASK_BLOCKS = 16_384;

/** Planned tasks take memory, so a pool of threads gets no more than this many. */
const POOL_TASKS = 8192;

const byFlow = ({ host, port, flow }: SettledQuery): boolean => (host ?? port ?? flow) !== undefined;
const byContent = (query: SettledQuery): boolean => byFlow(query) || (query.filter ?? query.contains) !== undefined;

/** Why no other thread or worker can judge a selection's packets; `undefined` if they can. */
export function whyAlone({ query, window }: Walk, makesOutput = false): string | undefined {
  if (query.following) return "a capture that is followed is read as it grows";
  if (!byContent(query) && !makesOutput) {
    return "the selection has no --filter, --contains, --host, --port or --flow for workers to scan for";
  }
  if (byFlow(query) && query.deep) return "--deep judges a fragment by earlier packets, which another worker may have";
  if (namesDomain(query)) return "each worker might be given other addresses for the name in the filter";
  return window.settled ? undefined : "no packet has a time to count from";
}

/** The steps of a walk through one large file, in which threads judge most packets; `undefined` where that does not pay. */
export async function threadedWalk(walk: Walk, file: CaptureFile, cost: number): Promise<SharedSteps | undefined> {
  const { query, request, request: { narrowing, packetsOnly, signal }, options: { output } } = walk;
  if (whyAlone(walk, Boolean(output?.cost))) return;
  if (narrowing && await hasFeature(file, narrowing.feature, signal)) return;
  const { bounds, splits } = await file.plan(request);
  const { index } = file;
  const takesNumbers = output?.needsNumbers && !byContent(query);
  if (!Array.isArray(splits) || (takesNumbers && (index.lookup ?? (index.exists && await index.adoptIfCurrent())))) {
    const bytes = taskBytes((await file.runs.source.identity()).size, "matching", file.context.options.jobs);
    const judge: BatchJudge = (planned) => judgeInThreads(planned, walk, cost);
    return packetsOnly ? batchSteps(walk, { bytes, blocks: TASK_BLOCKS }, judge) : undefined;
  }
  // A task that guesses where it is knows no packet's number, and the reason for an empty answer needs every time.
  const isPlain = (query.to ?? query.packets ?? query.section ?? query.since ?? query.until) === undefined;
  if (!isPlain || bounds.packets.from > 1 || takesNumbers) return undefined;
  const options = output?.needsNumbers ? { ...walk.options, output: undefined } : walk.options;
  const job = { name: "match", query: scanQueryOf(walk, bounds) } as const;
  const scan = await sharedScan<RunMatches[]>(file, {
    ...options,
    job,
    signal,
    cost: options.output ? cost : MATCH_COST,
  });
  return scan && scanSteps(scan, walk, { bounds, split: splits[0] });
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

/** A scan from the start. Of the runs that a thread has judged, only those that it could not hand over are read here. */
async function* scanSteps(
  scan: AsyncIterable<ScannedRun<unknown, RunMatches[]>>,
  { matchers, options }: Walk,
  planned: { bounds: Bounds; split: Split },
): SharedSteps {
  let judgesAgain = false;
  for await (const step of scan) {
    if (step.run) {
      yield { run: step.run, ...planned };
      continue;
    }
    const { start, end, task: { start: first, rest: finds } } = step;
    const shift = first.block - 1;
    const find = finds[0] && finds[0].from <= start.block - shift ? finds[0] : undefined;
    if (find && find.to < end.block - shift) finds.shift();
    if (find?.from === start.block - shift) {
      const output = handedOutput(find.handed, options);
      // A thread's warning may have a wrong number in it, so such a run is judged again. So are those of an old job.
      judgesAgain = find.warnings !== undefined || output !== find.handed?.output;
      if (!judgesAgain) addAllCounters(matchers, find.counters);
      if (output) yield { start, end, output, ...planned };
    }
    const hasOnlyPackets = end.block - start.block === end.packet - start.packet;
    if (find && judgesAgain) yield { run: await step.read(), ...planned };
    else if (find?.matches || !hasOnlyPackets) {
      const run = (find?.handed && handedRun(find.handed, start, options)) ?? await step.read();
      yield { run, ...planned, matches: matchesIn(run, find ? [find] : [], shift) };
    } else if (step.isLast) yield { start, end, ...planned };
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
export async function* batchSteps(walk: Walk, most: TaskSize, judge: BatchJudge): SharedSteps {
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
      const blocks = cuts.map(({ blocks }) => blocks);
      const job = { name: "match", query, place: reader.files && place, blocks } as const;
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

async function* judgeInThreads(batches: Parameters<BatchJudge>[0], walk: Walk, cost: number): ReturnType<BatchJudge> {
  const { reader, request: { signal }, options: { output } } = walk;
  const how = { context: reader.context, signal, ordered: true, reusesBuffers: true, entry: output?.entry };
  let end: { error?: unknown } | undefined;
  while (!end) {
    const planned: PlannedBatch[] = [];
    while (!end && planned.length < POOL_TASKS) {
      await batches.next().then(({ value }) => value ? planned.push(value) : end = {}, (error) => end = { error });
    }
    const tasks = planned.flatMap(({ task }) => task ?? []);
    const bytes = tasks.flatMap(({ ranges }) => ranges).reduce((sum, { from, to = from }) => sum + to - from, 0);
    const pays = tasks.length === planned.length && await isWorthSharing((reader as CaptureFile).runs, cost, bytes);
    const pool = pays ? await poolFor("scan", tasks, how) : undefined;
    let job: OutputJob | undefined;
    try {
      for (const [at, { batch }] of planned.entries()) {
        if (output?.job !== job) pool?.share({ output: job = output?.job });
        yield { batch, finds: (await pool?.result(at))?.rest as RunMatches[] | undefined };
      }
    } finally {
      await pool?.close();
    }
  }
  if ("error" in end) throw end.error;
}
