/**
 * The parts of this package that those above it build on.
 *
 * @module
 */
export { FRAGMENT_WINDOW, FRAGMENT_WINDOW_NS } from "./datagrams.ts";
export {
  BYTES,
  clearTimes,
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
export { causeOf, PassedOver, type Tally as PassedOverTally } from "./select/passed_over.ts";
export { listTally, type RowSink, type SortKey, type Tally } from "./tally.ts";
