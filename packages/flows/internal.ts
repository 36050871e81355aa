/**
 * What the packages above this one build on, and users do not get.
 *
 * @module
 */
export { FRAGMENT_WINDOW, FRAGMENT_WINDOW_NS } from "./datagrams.ts";
export {
  BYTES,
  EARLIEST,
  FIRST,
  FLOW_ORDERS,
  FLOW_WIDTH,
  LATEST,
  PACKETS,
  RowClock,
  TIME_BASE,
  timeAt,
} from "./flow_row.ts";
export { hashOf } from "./grouping.ts";
export { type Pause, Rows } from "./rows.ts";
export { hostOf, networkOf } from "./select/network.ts";
export { SegmentReader } from "./index/segment.ts";
export type { FlowSegmentRow } from "./tables.ts";
export { FlowSet } from "./select/flow_set.ts";
export { Conditions } from "./select/conditions.ts";
export { causeOf, PassedOver, type PassedOverCounters } from "./select/passed_over.ts";
export { type Aggregation, listAggregated, type SortKey } from "./aggregation.ts";
