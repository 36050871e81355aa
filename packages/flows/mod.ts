/**
 * Conversations: the flow index, and selection by host, port and flow.
 *
 * ```ts
 * import { flows } from "@capseek/flows";
 * import { openCapture } from "@capseek/reader";
 *
 * await using capture = await openCapture("testdata/loopback.pcapng");
 * for await (const flow of flows(capture, { sort: "bytes", limit: 3 })) console.log(flow.number, flow.bytes);
 * ```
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
