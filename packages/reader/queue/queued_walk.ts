import { CaptureError } from "@capseek/codec";
import { SMALL_CAPTURE_BYTES } from "@capseek/index";
import { QueuePool } from "@capseek/parallel/queue";
import { CaptureFile } from "../file/capture_file.ts";
import { planIndexed } from "../file/indexed_splits.ts";
import { hasFeature } from "../file/segments.ts";
import type { Bounds, Plan, Range, Request } from "../plan/plan.ts";
import type { Step } from "../plan/walk.ts";
import type { Reader, RunOptions } from "../reader.ts";
import { matchersFor } from "../select/select.ts";
import { type Matcher, namesDomain } from "../select/selection.ts";
import type { SettledQuery } from "../select/settle.ts";
import type { TimeWindow } from "../select/time_window.ts";
import { type Batch, batchesOf, isUnchanged } from "./batches.ts";
import { indexOnQueue } from "./queued_survey.ts";
import { stepsOfBatch } from "./read_batch.ts";
import { addTallies, type Find, type ScanQuery, type ScanResult, type ScanTask, takeTallies } from "./scan.ts";
import { sharedNameOf, whyUnshared } from "./shared_name.ts";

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

/** The steps of a walk in which workers judge the packets, so that only runs with a match are read; or why there is none. */
export async function queuedWalk(walk: Walk): Promise<AsyncGenerator<Step, void> | string> {
  const { reader, query, window } = walk;
  if (query.following) return "a capture that is followed is read as it grows";
  if (reader instanceof CaptureFile && sharedNameOf(reader) === undefined) return whyUnshared(reader);
  const byFlow = (query.host ?? query.port ?? query.flow) !== undefined;
  if (!byFlow && (query.filter ?? query.contains) === undefined) {
    return "the selection has no --filter, --contains, --host, --port or --flow for workers to scan for";
  }
  if (byFlow && query.deep) return "--deep judges a fragment by earlier packets, which another worker may have";
  if (namesDomain(query)) return "each worker might be given other addresses for the name in the filter";
  if (!window.settled) return "no packet has a time to count from";
  const obstacle = reader instanceof CaptureFile ? await provideIndex(reader, query.signal) : undefined;
  return obstacle ?? steps(walk);
}

/** One file is cut into splits by its index. Says why it cannot have one, short of being read in full here. */
async function provideIndex(file: CaptureFile, signal: AbortSignal | undefined): Promise<string | undefined> {
  if (!file.index.worthwhile) return `${file.name} cannot be entered midway`;
  if (file.index.exists || await file.index.adoptIfCurrent()) return undefined;
  if ((await file.runs.source.identity()).size < SMALL_CAPTURE_BYTES) return undefined;
  const built = await indexOnQueue(file, { signal });
  return typeof built === "string" ? `${file.name} has no index to cut it into splits by, and ${built}` : undefined;
}

async function planOf(reader: Reader, request: Request): Promise<Plan> {
  if (!(reader instanceof CaptureFile)) return await reader.plan(request);
  const { narrowing, signal } = request;
  const identity = await reader.runs.source.identity();
  const place = { file: reader.name, sections: 0, blocks: 0, packets: 0 };
  const home = { file: reader, identity, place, indexed: true, bytesBefore: 0, totalBytes: identity.size };
  const narrow = narrowing !== undefined && await hasFeature(reader, narrowing.feature, signal);
  return { ...await planIndexed(reader, request, narrow), homeOf: () => home };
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

async function* steps(walk: Walk): AsyncGenerator<Step, void> {
  const { reader, query, window, request, matchers } = walk;
  const { context } = reader;
  const { reverse, signal } = request;
  // Planning runs ahead, and counts what it rules out. With matchers of its own, that is added only when its turn comes.
  const flowKeys = matchers.find(({ flowKeys }) => flowKeys)?.flowKeys;
  const planners = request.narrowing ? await matchersFor(reader, { ...query, flowKeys }, window) : [];
  const narrowing = planners.find((matcher) => matcher.narrowing)?.narrowing;
  const plan = await planOf(reader, { ...request, narrowing, content: undefined });
  const common = { query: scanQueryOf(walk, plan.bounds), limits: context.limits };
  const reading = { reader, matchers, bounds: plan.bounds, options: { ...walk.options, reverse, signal } };
  const signals = [...context.signals, signal];
  const pool = new QueuePool<ScanTask, ScanResult>([], { queue: context.options.queue!, work: "scan", signals });
  const batches = batchesOf(plan, { reverse, takeTallies: () => takeTallies(planners) });
  const ahead: { batch: Batch; at: number | undefined }[] = [];
  let end: { error?: unknown } | undefined;
  const planAhead = async (): Promise<void> => {
    const { value: batch } = await batches.next();
    if (!batch) return void (end = {});
    const { part, home: { place: { sections, blocks, packets } } } = batch;
    if (typeof part === "string") return void ahead.push({ batch, at: undefined });
    const stretches = reverse ? part.stretches.toReversed() : part.stretches;
    ahead.push({ batch, at: pool.add({ ...common, ...part, stretches, place: { sections, blocks, packets } }) });
  };
  try {
    for (;;) {
      while (!end && ahead.length < 2 * pool.window) await planAhead().catch((error) => end = { error });
      const { batch, at } = ahead.shift() ?? {};
      if (!batch) break;
      yield* stepsOfBatch(batch, findsOf(batch, at === undefined ? undefined : await pool.result(at), reader), reading);
      const [{ task }, { bytesBefore, totalBytes }] = [walk.options, batch.home];
      if (task) context.options.onProgress?.({ task, bytes: bytesBefore + batch.end, totalBytes });
    }
    if (end && "error" in end) throw end.error;
    addTallies(matchers, takeTallies(planners));
  } finally {
    await pool.close();
    await batches.return();
  }
}

/** What the worker found in a file that is unchanged; `undefined` if the batch has to be judged here. */
function findsOf(batch: Batch, result: ScanResult | undefined, { context }: Reader): readonly Find[] | undefined {
  const { part } = batch;
  if (typeof part === "string") return void context.warnOffQueue(part);
  if (!isUnchanged(batch, context)) return undefined;
  if (typeof result === "object") return result;
  if (result === "different") return void context.warnOffQueue(`a worker sees another state of ${part.input}`);
  // Only reading an object here tells whether it has been deleted since it was listed.
  if (part.input.startsWith("s3://")) return void context.warnOffQueue(`a worker finds no ${part.input}`);
  throw new CaptureError("NOT_FOUND", `Cannot scan ${part.input}: a worker finds no such file; is its storage shared?`);
}
