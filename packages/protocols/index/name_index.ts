import { checkOptions } from "@capseek/codec";
import type { UnmatchedCounts } from "@capseek/flows";
import type { IndexFeature } from "@capseek/index";
import { type Capture, type IndexReport, readerOf } from "@capseek/reader";
import { NameDigestBuilder } from "./digest.ts";
import { NameSegmentBuilder } from "./segment_builder.ts";
import { NAME_SPEC, type NameSegment } from "./tables.ts";

/** The name index, as a feature of a capture's index. */
export const NAME_INDEX: IndexFeature<NameSegment> = {
  ...NAME_SPEC,
  createSegmenter: () => new NameSegmentBuilder(),
  copy: (segment, shift) => ({ ...segment, firstBlock: segment.firstBlock + (shift?.blocks ?? 0) }),
  createDigester: () => new NameDigestBuilder(),
};

/**
 * Builds or extends a capture's index, its flow index and its name index. A selection by name then reads only the runs
 * of the flows that have it.
 *
 * @example Usage
 * ```ts
 * import { indexNames, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * console.log((await indexNames(capture)).path);
 * ```
 */
export async function indexNames(
  capture: Capture<unknown>,
  options: { rebuild?: boolean; signal?: AbortSignal } = {},
): Promise<IndexReport & UnmatchedCounts> {
  const reader = readerOf(capture);
  const known = { rebuild: true, signal: true } as const;
  const { rebuild, signal } = checkOptions("indexNames()", options, known, reader.context.options.onWarning);
  const report = await (await import("@capseek/flows")).indexFlows(capture, { rebuild, signal });
  const { scannedBytes } = await reader.buildIndex({ signal, feature: NAME_INDEX });
  return { ...report, scannedBytes: Math.max(report.scannedBytes, scannedBytes), hasNames: true };
}
