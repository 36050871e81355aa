import type { Segment, Table } from "@capseek/index";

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

/** The tables of the flow index. This module loads nothing else, so that any command can tell whether there is one. */
export const FLOW_TABLES: readonly Table<Segment>[] = [FLOW_SEGMENTS, FLOW_FILTERS];

/** Where version 0.1.0 noted its segments. It knew fewer link layers and no tunnels, so they could hide packets. */
export const FORMER_FLOW_TABLES: readonly Table<Segment>[] = [
  { name: "flow_filters", columns: { firstBlock: "INTEGER", blockCount: "INTEGER", filter: "BLOB" } } as Table<Segment>,
];
