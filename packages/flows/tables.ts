import type { FeatureSpec, Segment, Table } from "@capseek/index";

/** A part of the flow index. `segment.ts` gives the layout of its data. */
export interface FlowSegmentRow extends Segment {
  readonly data: Uint8Array;
}

/** Tells, at a fraction of a segment's size, which flows that segment cannot have. */
export interface FlowFilterRow extends Segment {
  readonly filter: Uint8Array;
  /** JSON: the `RunExceptions` of each run that has any. */
  readonly exceptions: string;
}

/** A segment and its Bloom filter, which are always stored together. */
export type FlowSegment = FlowSegmentRow & FlowFilterRow;

/** The table of segments. */
export const FLOW_SEGMENTS: Table<FlowSegmentRow> = {
  name: "flow_segments_2",
  columns: { firstBlock: "INTEGER", blockCount: "INTEGER", data: "BLOB" },
};

/** The table of Bloom filters. */
export const FLOW_FILTERS: Table<FlowFilterRow> = {
  name: "flow_filters_2",
  columns: { firstBlock: "INTEGER", blockCount: "INTEGER", filter: "BLOB", exceptions: "TEXT" },
};

/** The flow index, as far as every command knows it. This module loads nothing else. */
export const FLOW_SPEC: FeatureSpec = {
  name: "flows",
  requires: [],
  flag: "hasFlows",
  digest: { table: "digests", key: "digest", subject: "hosts and ports" },
  tables: [FLOW_SEGMENTS, FLOW_FILTERS],
  // Version 0.1.0 noted its segments here. It knew fewer link layers and no tunnels, so they could hide packets.
  formerTables: [
    { name: "flow_filters", columns: { firstBlock: "INTEGER", blockCount: "INTEGER", filter: "BLOB" } } as Table<
      Segment
    >,
  ],
};
