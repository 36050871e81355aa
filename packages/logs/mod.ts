/**
 * From a Zeek or Suricata record, or a Community ID, to its packets.
 *
 * @module
 */
export { LogReader } from "./log_reader.ts";
export { Unreadable } from "./record.ts";
export { logStages } from "./stages.ts";
