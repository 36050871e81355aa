/**
 * Conversations and SQL: the flow index, selection by host, port and flow, and read-only queries.
 *
 * ```ts
 * import { flows } from "@capseek/query";
 * import { openCapture } from "@capseek/reader";
 *
 * await using capture = await openCapture("testdata/loopback.pcapng");
 * for await (const flow of flows(capture, { sort: "bytes", limit: 3 })) console.log(flow.number, flow.bytes);
 * ```
 *
 * @module
 */
export { indexFlows, type UnmatchedCounts } from "./flow_index.ts";
export { matchersFor } from "./flow_matcher.ts";
export { type Flow, type FlowQuery, flows } from "./flows.ts";
export { type Endpoints, endpointsOf } from "./key.ts";
export * from "./sql.ts";
