/**
 * pcapng and pcap captures as a random-access database.
 *
 * ```ts
 * import { open } from "capseek";
 *
 * await using capture = await open("testdata/loopback.pcapng");
 * for await (const packet of capture.packets({ reverse: true, limit: 3 })) {
 *   console.log(packet.number, packet.timestampNs, packet.data.length);
 * }
 * ```
 *
 * @module
 */
export * from "./codec.ts";
export { follow, open } from "./open.ts";
export { version } from "@capseek/codec";
export { MemoryFile } from "@capseek/handlers";
export type { Handlers, HttpOptions, Input } from "@capseek/handlers";
export type { Progress } from "@capseek/index";
export type {
  BatchQuery,
  BlockQuery,
  Capture,
  FollowOptions,
  IndexReport,
  InterfaceSummary,
  PacketQuery,
  ReadOptions,
  Section,
  SectionSummary,
  Selection,
  Summary,
} from "@capseek/reader";
export type { Output } from "@capseek/handlers";
export type { CaptureWriter, NewInterface, NewPacket, NewSection, SectionWriter, WriteOptions } from "@capseek/writer";
export { annotate, append, createStreamEditor, merge, readCaptureTarget, repair, verify } from "@capseek/edit";
export type {
  AnnotateOptions,
  AppendOptions,
  CaptureTarget,
  EditInput,
  EditOptions,
  EditReport,
  Finding,
  HeaderEdit,
  MergeOptions,
  RepairReport,
  SliceOptions,
  VerifyOptions,
  VerifyReport,
} from "@capseek/edit";
export { slice } from "./slice.ts";
export { record, type RecordOptions, type RecordReport } from "./record.ts";
export { compileFilter, findDefaultDevice, findDevices, findNetwork, openLive } from "@capseek/libpcap";
export type { CompiledFilter, Device, LiveCapture, LiveOptions, LiveStatistics } from "@capseek/libpcap";
export { endpointsOf, flows, indexFlows, sql } from "@capseek/query";
export type { Endpoints, Flow, FlowQuery, SqlOptions, SqlValue, UnmatchedCounts } from "@capseek/query";
