import { isContextType, type Run } from "@capseek/codec";
import { EventLoopYielder, type MaybePromise } from "@capseek/handlers";
import { type ChangeWatch, checksum, type ContextRow, FeatureIndex, type Lookup, type RunRow } from "@capseek/index";
import { boundsOf, type Ends, type Plan, type Request, type Split, StalePlan } from "../plan/plan.ts";
import { Route } from "../plan/route.ts";
import type { EarliestTime, PacketExtent, RunOptions } from "../reader.ts";
import type { Expected } from "./file_runs.ts";
import type { IndexedFile } from "./indexed_file.ts";
import { nsOf } from "./summarize.ts";

/** A block that is no packet, read on its own. */
export const ONE_OTHER_BLOCK: Expected = { blockCount: 1, packetCount: 0 };

type Fingerprint = NonNullable<Split["fingerprint"]>;

/** The rows that a split was planned from, which spares looking them up again if it is read in this process. */
const plannedRows = new WeakMap<Split, { lookup: Lookup; rows: RunRow[] }>();

function fingerprintOf({ state }: Lookup): Fingerprint {
  return { generation: state.generation, content: checksum(state.blockCount, JSON.stringify(state.fingerprint)) };
}

/** Asks the index, which must be of the capture that was planned for: extended, or built again after its own damage. */
function askAsPlanned<Answer>(
  { runs, index }: IndexedFile,
  planned: { fingerprint: Fingerprint; signal: AbortSignal | undefined },
  question: (lookup: Lookup) => MaybePromise<Answer>,
): Promise<Answer> {
  const { fingerprint: { generation, content }, signal } = planned;
  return index.ask((lookup) => {
    if (lookup.state.generation !== generation && fingerprintOf(lookup).content !== content) {
      throw new StalePlan(runs.source.name);
    }
    return question(lookup);
  }, { action: "read a split", signal, underWay: true });
}

/** Plans a request through the index. With `narrow`, the request's narrowing applies. */
export function planIndexed(file: IndexedFile, request: Request, narrow: boolean): Promise<Plan> {
  const action = request.reverse ? "read backwards" : "count from the end";
  return file.index.ask((lookup) => {
    const ends = file.runs.endsOf(lookup);
    const bounds = boundsOf(request, ends);
    const route = new Route(lookup, request, bounds);
    // The end of a damaged capture is unknown, so whatever came first backwards would be a wrong answer.
    if (request.reverse && route.openEnded) ends.reportEnd();
    return { bounds, splits: splitsAlong(file, request, { route, ends, narrow, fingerprint: fingerprintOf(lookup) }) };
  }, { action, signal: request.signal });
}

async function* splitsAlong(
  file: IndexedFile,
  { signal, reverse, packetsOnly, narrowing }: Request,
  { route, ends, narrow, fingerprint }: { route: Route; ends: Ends; narrow: boolean; fingerprint: Fingerprint },
): AsyncGenerator<Split, void> {
  const eventLoop = new EventLoopYielder(signal);
  const featureIndexes = new WeakMap<Lookup, FeatureIndex>();
  const next = (lookup: Lookup): RunRow[] | undefined => {
    if (narrow && !featureIndexes.has(lookup)) {
      featureIndexes.set(lookup, new FeatureIndex(lookup, narrowing!.feature.tables));
    }
    return route.next(lookup, featureIndexes.get(lookup));
  };
  const common = { file: file.runs.source.name, fingerprint, only: packetsOnly ? "packets" as const : undefined };
  for (let rows; (rows = await askAsPlanned(file, { fingerprint, signal }, next)); await eventLoop.yieldIfDue()) {
    const lookup = file.index.lookup!;
    for (let first = 0, at = 1; at <= rows.length; at++) {
      const [low, high] = reverse ? [rows[at], rows[at - 1]] : [rows[at - 1], rows[at]];
      if (low && high && low.firstBlock + low.blockCount === high.firstBlock) continue;
      const [start, end] = reverse ? [high!, rows[first]!] : [rows[first]!, low!];
      const split = { ...common, firstBlock: start.firstBlock, lastBlock: end.firstBlock + end.blockCount - 1 };
      plannedRows.set(split, { lookup, rows: rows.slice(first, at).reverse() });
      first = at;
      yield split;
    }
  }
  if (route.openEnded) ends.reportEnd();
}

/** What lasts from split to split of one walk. */
export interface WalkState {
  /** The buffer, if the walk reuses one. */
  readonly scratch?: Uint8Array;
  /** For a local file, since another capture with packets of the same lengths would fit the index. */
  readonly watch?: ChangeWatch;
}

/** The runs of a split that was planned through the index. */
export async function* readIndexed(
  file: IndexedFile,
  split: Split,
  { reverse, signal, scratch, watch }: Pick<RunOptions, "reverse" | "signal"> & WalkState,
): AsyncGenerator<Run, void> {
  const planned = { fingerprint: split.fingerprint!, signal };
  const eventLoop = new EventLoopYielder(signal);
  let { firstBlock: from, lastBlock: to } = split;
  let known = plannedRows.get(split);
  plannedRows.delete(split);
  const next = async (lookup: Lookup): Promise<Run | undefined> => {
    while (from <= to) {
      if (known?.lookup !== lookup || known.rows.length === 0) {
        known = { lookup, rows: lookup.findRuns({ from, to, reverse, underWay: true }).reverse() };
      }
      const row = known.rows.at(-1);
      if (!row) break;
      const wanted = split.only !== "packets" || row.packetCount > 0;
      const run = wanted ? await file.runs.readRun(lookup, row, scratch) : undefined;
      known.rows.pop();
      if (reverse) to = row.firstBlock - 1;
      else from = row.firstBlock + row.blockCount;
      if (run) return run;
    }
    return undefined;
  };
  await watch?.begin();
  for (let run; from <= to && (await eventLoop.yieldIfDue(), run = await askAsPlanned(file, planned, next));) {
    await watch?.check(run.start.offset);
    watch?.see(run);
    yield run;
  }
}

/** The context blocks of one section within a split, reading only them. */
export async function* readContext(
  file: IndexedFile,
  split: Split,
  { section: number, signal }: { section: number; signal?: AbortSignal },
): AsyncGenerator<Run, void> {
  let from = split.firstBlock;
  let rows: ContextRow[] = [];
  const next = async (lookup: Lookup): Promise<Run | undefined> => {
    const { firstBlock, blockCount } = lookup.sectionRow(number);
    const to = Math.min(split.lastBlock, firstBlock + blockCount - 1);
    while (rows.length === 0) {
      const found = lookup.contexts(from, to);
      if (found.length === 0) return undefined;
      rows = found.filter(({ type }) => isContextType(type)).reverse();
      from = found.at(-1)!.block + 1;
    }
    const { block, offset, length } = rows.at(-1)!;
    const start = { offset, block, packet: 0, section: lookup.section(number), interfaceCount: 0 };
    const run = await file.runs.readBlocks(start, new Uint8Array(length), ONE_OTHER_BLOCK);
    rows.pop();
    return run;
  };
  for (let run; (run = await askAsPlanned(file, { fingerprint: split.fingerprint!, signal }, next));) yield run;
}

/** Neighbouring runs share one earliest time where a file would have more times than this. */
const MOST_TIMES = 32_768;

/**
 * The earliest times of a file's parts, from its index. There are none if building that would mean fetching or
 * decompressing it once more.
 */
export async function earliestTimesOf(
  { index, runs }: IndexedFile,
  signal: AbortSignal | undefined,
): Promise<EarliestTime[]> {
  if (!index.worthwhile || !(index.exists || (runs.source.synchronous && !runs.source.compressed))) return [];
  const asking = { action: "sort", signal };
  const to = await index.ask(({ state }) => state.blockCount, asking);
  const times: { firstBlock: number; earliestNs: bigint }[] = [];
  for (let from = 1; from <= to;) {
    const rows = await index.ask((lookup) => lookup.findRuns({ from, to, underWay: true }), {
      ...asking,
      underWay: true,
    });
    if (rows.length === 0) return [];
    for (const { firstBlock, blockCount, earliestNs: text } of rows) {
      from = firstBlock + blockCount;
      if (text === null) continue;
      const [last, earliestNs] = [times.at(-1), BigInt(text)];
      if (!last || firstBlock - last.firstBlock >= to / MOST_TIMES) times.push({ firstBlock, earliestNs });
      else if (earliestNs < last.earliestNs) last.earliestNs = earliestNs;
    }
  }
  return times;
}

/** The runs that have packets, from the one with `fromPacket` on. */
export async function* extentsOf({ index }: IndexedFile, fromPacket: number): AsyncGenerator<PacketExtent[], void> {
  const [action, eventLoop] = ["list the runs", new EventLoopYielder()];
  let from = await index.ask(
    (lookup) => fromPacket > lookup.state.packetCount ? Infinity : lookup.runOfPacket(fromPacket).firstBlock,
    { action },
  );
  const next = (lookup: Lookup): RunRow[] => lookup.findRuns({ from, to: Infinity, underWay: true });
  for (let rows; (rows = await index.ask(next, { action, underWay: true })).length > 0; await eventLoop.yieldIfDue()) {
    from = rows.at(-1)!.firstBlock + rows.at(-1)!.blockCount;
    yield rows.filter((row) => row.packetCount > 0).map((
      { firstPacket, packetCount, length, earliestNs, latestNs },
    ) => (
      { firstPacket, packetCount, length, earliestNs: nsOf(earliestNs), latestNs: nsOf(latestNs) }
    ));
  }
}
