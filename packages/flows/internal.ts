/**
 * What the packages above this one build on, and users do not get.
 *
 * @module
 */
export { type Arrival, type Datagram, FragmentTable, readFragment } from "./fragment_table.ts";
export { BYTES, EARLIEST, FIRST, FLOW_ORDERS, keyAt, LATEST, PACKETS } from "./flow_record.ts";
export { hashOf } from "./key_hash.ts";
export { HostSet } from "./select/host_set.ts";
export { type Host, hostOf, type Network, networkOf } from "./select/network.ts";
export { SegmentReader } from "./index/segment.ts";
export type { FlowSegmentRow } from "./tables.ts";
export { FlowSet } from "./select/flow_set.ts";
export { Conditions } from "./select/conditions.ts";
export { causeOf, mayHoldTcp, PassedOver, type PassedOverCounters } from "./select/passed_over.ts";
