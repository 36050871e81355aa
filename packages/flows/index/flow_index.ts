import { checkOptions } from "@capseek/codec";
import type { IndexFeature } from "@capseek/index";
import { type Capture, type IndexReport, type Reader, readerOf } from "@capseek/reader";
import { addCounts, type UnmatchedCounts } from "../unmatched_counts.ts";
import { Digest, DigestBuilder } from "./digest.ts";
import { exceptionsIn, type RunExceptions } from "../select/passed_over.ts";
import { SegmentReader, shiftedSegment } from "./segment.ts";
import { SegmentBuilder } from "./segment_builder.ts";
import { FLOW_FILTERS, FLOW_SPEC, type FlowSegment, type FlowSegmentRow } from "../tables.ts";

/** The flow index, as a feature of a capture's index. */
export const FLOW_INDEX: IndexFeature<FlowSegment> = {
  ...FLOW_SPEC,
  isOutdated(index, block) {
    const row = index.rowOf(FLOW_FILTERS, block);
    return row !== undefined && exceptionsIn(row).some((run) => run.outdated);
  },
  createSegmenter: () => new SegmentBuilder(),
  copy({ firstBlock, blockCount, data, filter, exceptions }, shift = { blocks: 0, packets: 0 }) {
    const runs = (JSON.parse(exceptions) as RunExceptions[])
      .map((run) => ({ ...run, firstBlock: run.firstBlock + shift.blocks, lastBlock: run.lastBlock + shift.blocks }));
    const moved = { data: shiftedSegment(data, shift), exceptions: JSON.stringify(runs) };
    return { firstBlock: firstBlock + shift.blocks, blockCount, filter, ...moved };
  },
  createDigester: () => new DigestBuilder(),
};

/** Every segment of the capture's flow index, which is built or extended on the way. Each is valid until the next. */
export async function* flowSegments(reader: Reader, signal?: AbortSignal): AsyncGenerator<SegmentReader, void> {
  for await (const row of reader.segments(FLOW_INDEX, signal)) {
    yield new SegmentReader((row as FlowSegmentRow).data, row.packetsBefore);
  }
}

/** Builds or extends a capture's index and its flow index, in one pass where both are new. */
export async function indexFlows(
  capture: Capture<unknown>,
  options: { rebuild?: boolean; signal?: AbortSignal } = {},
): Promise<IndexReport & UnmatchedCounts> {
  const reader = readerOf(capture);
  const known = { rebuild: true, signal: true } as const;
  const { rebuild, signal } = checkOptions("indexFlows()", options, known, reader.context.options.onWarning);
  let counts = { shortPackets: 0, nonIpPackets: 0 };
  const report = await reader.buildIndex({
    rebuild,
    signal,
    feature: FLOW_INDEX,
    onSegment: ({ data }: FlowSegmentRow) => addCounts(counts, new SegmentReader(data).header),
    onDigest: (digest) => addCounts(counts, new Digest(digest).header),
    onRestart: () => counts = { shortPackets: 0, nonIpPackets: 0 },
  });
  return { ...report, hasFlows: true, ...counts };
}
