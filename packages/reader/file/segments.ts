import { CaptureError } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import { FeatureIndex, type FeatureSpec, type IndexFeature, type Lookup, type Segment } from "@capseek/index";
import type { Range } from "../plan/plan.ts";
import type { BuildOptions, Reader } from "../reader.ts";
import { indexRanges } from "../scan/index_ranges.ts";
import { FEATURE_COST, isWorthSharing, taskBytes } from "../scan/threads.ts";
import { poolFor } from "../threads/pool_for.ts";
import type { IndexedFile } from "./indexed_file.ts";
import { planIndexed } from "./indexed_splits.ts";

/** A file with its index, and the way to read it. */
type File = IndexedFile & Reader;

/** How to go through a feature's segments. */
interface SegmentOptions {
  readonly signal?: AbortSignal;
  /** Fail if new segments cannot be stored, rather than just use them. */
  readonly mustStore?: boolean;
  /** End at any damage without a word. */
  readonly allowDamage?: boolean;
  /** Give a stored segment the columns of all the feature's tables, and not just those of the first. */
  readonly everyTable?: boolean;
}

/** The segments from block `from` on, made from the capture and stored as far as that can be done. */
async function* missingSegments(
  file: File,
  feature: IndexFeature,
  { from, signal, mustStore }: SegmentOptions & { from: number },
): AsyncGenerator<Segment, void> {
  const { lookup } = file.index;
  if (lookup && from > lookup.state.blockCount) return;
  const segmenter = feature.createSegmenter();
  const stored = (segment: Segment): Segment => {
    try {
      if (lookup) new FeatureIndex(file.index.lookup!, feature.tables).add(segment);
    } catch (error) {
      if (mustStore || !(error instanceof CaptureError)) throw error;
    }
    return segment;
  };
  const reading = { reuseBuffer: true, signal, task: feature.name };
  for await (
    const { blocks, segments } of partsOf(file, { from, to: lookup?.state.blockCount ?? Infinity }, { feature, signal })
  ) {
    if (segments) {
      if (!segmenter.empty) yield stored(segmenter.finish());
      for (const segment of segments) yield stored(segment);
      continue;
    }
    const { splits } = lookup ? await planIndexed(file, { blocks, signal }, false) : await file.plan({ signal });
    for await (const split of splits) {
      for await (const run of file.read(split, reading)) {
        segmenter.add(run);
        if (segmenter.full) yield stored(segmenter.finish());
      }
    }
  }
  if (!segmenter.empty) yield stored(segmenter.finish());
}

/** Some blocks in parts, with the segments of those that another thread has read. */
async function* partsOf(
  { runs, index, context }: File,
  blocks: Range,
  { feature, signal }: { feature: IndexFeature; signal: AbortSignal | undefined },
): AsyncGenerator<{ blocks: Range; segments?: Segment[] }, void> {
  const { lookup } = index;
  const length = lookup ? lookup.state.length * (1 - (blocks.from - 1) / blocks.to) : 0;
  if (!lookup || !await isWorthSharing(runs, FEATURE_COST, length)) return yield { blocks };
  const most = { bytes: taskBytes(length, "withFeature", context.options.jobs), blocks: Infinity };
  const ranges = await index.ask((lookup) => indexRanges(lookup, blocks, most), { action: "index", underWay: true });
  const [{ path: input, fileId }, { limits }] = [runs.source, context];
  const common = { input, fileId, limits, job: { name: "index", rows: false, feature: feature.name } };
  const pool = await poolFor("scan", ranges.map(({ bytes }) => ({ ranges: [bytes] })), {
    context,
    signal,
    common,
    ordered: true,
  });
  try {
    for (const [at, { blocks }] of ranges.entries()) {
      const segments = (await pool?.result(at))?.rest as Segment[] | undefined;
      const count = segments?.reduce((sum, { blockCount }) => sum + blockCount, 0);
      yield { blocks, segments: count === blocks.to + 1 - blocks.from ? segments : undefined };
    }
  } finally {
    await pool?.close();
  }
}

/** Every segment of a file: those that are stored, then the rest. Each is valid until the next. */
export async function* allSegments(
  file: File,
  feature: IndexFeature,
  options: SegmentOptions,
): AsyncGenerator<Segment, void> {
  const { signal } = options;
  if (!file.seekable) return yield* missingSegments(file, feature, { ...options, from: 1 });
  const eventLoop = new EventLoopYielder(signal);
  await file.index.refresh({ signal, ifAbsent: true, pass: { feature } });
  let from = 1;
  const tables = options.everyTable ? feature.tables : feature.tables.slice(0, 1);
  const stored = (lookup: Lookup): Segment | undefined => {
    if (from > lookup.state.blockCount) return undefined;
    const index = new FeatureIndex(lookup, feature.tables);
    if (feature.isOutdated?.(index, from)) return undefined;
    return tables.map((table) => index.rowOf(table, from)).reduce((row, more) => row && { ...row, ...more });
  };
  for (let row; (row = await file.index.ask(stored, { action: "index", signal, underWay: from > 1 }));) {
    from = row.firstBlock + row.blockCount;
    yield row;
    await eventLoop.yieldIfDue();
  }
  yield* missingSegments(file, feature, { ...options, from });
  if (!options.allowDamage) file.runs.reportEnd(file.index.lookup!.state.stop);
}

/** The first block that a feature's tables do not cover, and the same for its former tables. */
export function featureEnds(lookup: Lookup, { tables, formerTables }: FeatureSpec): number[] {
  return [tables, formerTables].map((some) => some ? new FeatureIndex(lookup, some).end() : 1);
}

/** Whether a file's index has a feature, which is then extended if the capture has grown. It is never begun here. */
export async function hasFeature(file: File, feature: IndexFeature, signal?: AbortSignal): Promise<boolean> {
  const { index } = file;
  if (!file.seekable || (!index.exists && !(file.runs.source.url && await index.adoptIfCurrent()))) return false;
  const [from = 1, formerEnd] = await index.ask((lookup) => featureEnds(lookup, feature), { action: "select", signal });
  if (from === 1 && formerEnd === 1) return false;
  if (index.lookup!.remote && from === 1) {
    const message =
      `The ${feature.name} in the index at ${index.location} are of an earlier release and would miss packets, so the capture is read instead; publish the index again`;
    file.runs.warn({ code: "INDEX_LOCATION", message });
    return false;
  }
  if (!index.lookup!.remote) { for await (const _ of missingSegments(file, feature, { from, signal })); }
  return true;
}

/** Builds a file's index and a feature, in one pass where both are new. Returns how many bytes the index took. */
export async function buildWithFeature(file: File, feature: IndexFeature, options: BuildOptions): Promise<number> {
  const { rebuild, signal, onSegment, onRestart } = options;
  // Segments that the scan stores from the first block on need not be read back.
  let [next, generation] = [1, NaN];
  const onStored = (segment: Segment, stored: number): void => {
    if (segment.firstBlock !== next || (next > 1 && stored !== generation)) return;
    [next, generation] = [next + segment.blockCount, stored];
    onSegment?.(segment);
  };
  const scannedBytes = await file.index.refresh({ rebuild, signal, keep: true, pass: { feature, onStored } });
  const { state } = file.index.lookup!;
  if (state.generation === generation && state.blockCount === next - 1) return scannedBytes;
  onRestart?.();
  for await (const segment of allSegments(file, feature, { signal, mustStore: true })) onSegment?.(segment);
  return scannedBytes;
}
