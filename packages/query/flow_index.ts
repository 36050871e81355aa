import { CaptureError, type Run } from "@capseek/codec";
import { notSeekable, Pacer } from "@capseek/handlers";
import type { FlowSegmentRow, Lookup } from "@capseek/index";
import { type Capture, type Engine, engineOf, indexedRuns, scanRuns } from "@capseek/reader";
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

/** The segments from block `from` on, made from the capture and stored as far as that can be done. */
export async function* missingSegments(
  engine: Engine,
  options: SegmentOptions & { from: number },
): AsyncGenerator<FlowSegmentRow, void> {
  const { source } = engine;
  const reading = { reuseBuffer: true, signal: options.signal, action: "index flows" };
  const plan = () => ({ from: options.from, to: Infinity, openEnded: false });
  const totalBytes = source.seekable && !source.compressed ? (await source.identity()).size : undefined;
  let builder: SegmentBuilder | undefined;
  const finish = (): FlowSegmentRow => {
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

/** Adds the flow index to a capture's index, or extends it. Selections by host, port and flow then skip other runs. */
export async function indexFlows(
  capture: Capture<unknown>,
  options: { signal?: AbortSignal } = {},
): Promise<UnmatchedCounts> {
  const engine = engineOf(capture);
  if (!engine.source.seekable) throw notSeekable(engine.source.name, "build an index");
  await engine.updateIndex({ ...options, keep: true });
  const counts = { shortPackets: 0, nonIpPackets: 0 };
  for await (const { header } of allSegments(engine, { ...options, mustStore: true })) {
    counts.shortPackets += header.shortPackets;
    counts.nonIpPackets += header.nonIpPackets;
  }
  return counts;
}
