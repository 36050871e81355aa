/**
 * Conversations: the flow index, and selection by host, port and flow.
 *
 * @module
 */
export { type EndpointQuery, endpoints, type EndpointTraffic, endpointVisitor } from "./endpoints.ts";
export { FLOW_INDEX, indexFlows } from "./index/flow_index.ts";
export { flowMatchers } from "./select/flow_matcher.ts";
export { fillFlows } from "./flows_table.ts";
export { type Flow, type FlowQuery, flows } from "./flows.ts";
export { openScratch, sqlError, sqlTime } from "./scratch_database.ts";
export type { UnmatchedCounts } from "./unmatched_counts.ts";
