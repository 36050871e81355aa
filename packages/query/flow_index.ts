import { CaptureError, checkOptions, type Run } from "@capseek/codec";
import { notSeekable, Pacer } from "@capseek/handlers";
import type { FlowPass, FlowSegment, Lookup } from "@capseek/index";
import { type Capture, type Engine, engineOf, indexedRuns, type IndexReport, scanRuns } from "@capseek/reader";
import { SegmentReader } from "./segment.ts";
import { SegmentBuilder } from "./segment_builder.ts";

/** The packets that belong to no conversation, or to one without its ports. */
export interface UnmatchedCounts {
  /** Cut off before their addresses or ports. */
  readonly shortPackets: number;
  /** Of a link type or protocol that is not IP, or is not understood. */
  readonly nonIpPackets: number;
}

/** How to go through the segments. */
export interface SegmentOptions {
  readonly signal?: AbortSignal;
  /** Fail if new segments cannot be stored, rather than just use them. */
  readonly mustStore?: boolean;
}

const createSegmenter = (): SegmentBuilder => new SegmentBuilder();

/** The segments from block `from` on, made from the capture and stored as far as that can be done. */
export async function* missingSegments(
  engine: Engine,
  options: SegmentOptions & { from: number },
): AsyncGenerator<FlowSegment, void> {
  const { source } = engine;
  const reading = { reuseBuffer: true, signal: options.signal, action: "index flows" };
  const plan = () => ({ from: options.from, to: Infinity, openEnded: false });
  const totalBytes = source.seekable && !source.compressed ? (await source.identity()).size : undefined;
  let builder: SegmentBuilder | undefined;
  const finish = (): FlowSegment => {
    const segment = builder!.finish();
    try {
      if (source.seekable) engine.index.lookup!.addFlowSegment(segment);
    } catch (error) {
      if (options.mustStore || !(error instanceof CaptureError)) throw error;
    }
    return segment;
  };
  const runs: AsyncIterable<Run> = source.seekable ? indexedRuns(engine, plan, reading) : scanRuns(engine, reading);
  for await (const run of runs) {
    (builder ??= new SegmentBuilder()).add(run);
    engine.options.onProgress?.({ task: "flows", bytes: run.end.offset, totalBytes });
    if (builder.full) yield finish();
  }
  if (builder && !builder.empty) yield finish();
}

/** Every segment of the capture: those that are stored, then the rest. Each is valid until the next. */
export async function* allSegments(engine: Engine, options: SegmentOptions): AsyncGenerator<SegmentReader, void> {
  const pacer = new Pacer(options.signal);
  if (engine.source.seekable) {
    await engine.updateIndex({ signal: options.signal, ifAbsent: true, flows: { createSegmenter } });
  }
  let next = 1;
  const stored = (lookup: Lookup) => next <= lookup.state.blockCount ? lookup.flowSegmentOf(next) : undefined;
  for (
    let row;
    engine.source.seekable && (row = await engine.withIndex("index flows", stored, { ...options, underWay: next > 1 }));
  ) {
    next = row.firstBlock + row.blockCount;
    yield new SegmentReader(row.data);
    await pacer.pause();
  }
  for await (const row of missingSegments(engine, { ...options, from: next })) yield new SegmentReader(row.data);
  if (engine.source.seekable) engine.report(engine.index.lookup!.state.stop);
}

/** Adds up the segments that a scan stores from the first block on, which spares reading them back. */
class CountingPass implements FlowPass {
  readonly createSegmenter = createSegmenter;
  readonly counts = { shortPackets: 0, nonIpPackets: 0 };
  #generation: number | undefined;
  #next = 1;

  onStored({ firstBlock, blockCount, data }: FlowSegment, generation: number): void {
    if (firstBlock !== this.#next || generation !== (this.#generation ??= generation)) return;
    addCounts(this.counts, new SegmentReader(data).header);
    this.#next += blockCount;
  }

  covers({ state }: Lookup): boolean {
    return state.generation === this.#generation && state.blockCount === this.#next - 1;
  }
}

/** Adds a segment's counts to `totals`. */
export function addCounts(totals: Record<keyof UnmatchedCounts, number>, segment: UnmatchedCounts): void {
  totals.shortPackets += segment.shortPackets;
  totals.nonIpPackets += segment.nonIpPackets;
}

/**
 * Builds or extends a capture's index and its flow index, in one pass where both are new. Selections by host, port and
 * flow then skip other runs.
 */
export async function indexFlows(
  capture: Capture<unknown>,
  options: { rebuild?: boolean; signal?: AbortSignal } = {},
): Promise<IndexReport & UnmatchedCounts> {
  const engine = engineOf(capture);
  if (!engine.source.seekable) throw notSeekable(engine.source.name, "build an index");
  const { rebuild, signal } = checkOptions(
    "indexFlows()",
    options,
    { rebuild: true, signal: true },
    engine.options.onWarning,
  );
  const pass = new CountingPass();
  const scannedBytes = await engine.updateIndex({ rebuild, signal, keep: true, flows: pass });
  const lookup = engine.index.lookup!;
  let { counts } = pass;
  if (pass.covers(lookup)) engine.report(lookup.state.stop);
  else {
    counts = { shortPackets: 0, nonIpPackets: 0 };
    for await (const { header } of allSegments(engine, { signal, mustStore: true })) addCounts(counts, header);
  }
  return { path: engine.index.location, scannedBytes, hasFlows: true, ...counts };
}
