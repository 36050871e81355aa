/**
 * Conversations: the flow index, and selection by host, port and flow.
 *
 * @module
 */
export { type EndpointQuery, ENDPOINTS, endpoints, type EndpointTraffic, endpointVisitor } from "./endpoints.ts";
export { FLOW_INDEX, indexFlows } from "./index/flow_index.ts";
export { flowMatchers } from "./select/flow_matcher.ts";
export { type Flow, type FlowQuery, FLOWS, flows } from "./flows.ts";
export type { UnmatchedCounts } from "./unmatched_counts.ts";
