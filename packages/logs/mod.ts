/**
 * From an alert or a log's record, or a Community ID, to its packets.
 *
 * @module
 */
export { LogReader } from "./log_reader.ts";
export { Unreadable } from "./unreadable.ts";
export { logStages } from "./stages.ts";
