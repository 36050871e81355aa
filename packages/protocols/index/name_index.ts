import type { IndexFeature } from "@capseek/index";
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
