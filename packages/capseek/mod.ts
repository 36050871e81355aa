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
export { record, type RecordOptions, type RecordReport } from "./record.ts";
export { slice } from "./slice.ts";

export { version } from "@capseek/codec";
export { annotate, append, createStreamEditor, merge, readCaptureTarget, repair, verify } from "@capseek/edit";
export { MemoryFile } from "@capseek/handlers";
export { compileFilter, findDefaultDevice, findDevices, findNetwork, openLive } from "@capseek/libpcap";
export { endpointsOf, flows, indexFlows, sql } from "@capseek/query";

export type {
  AnnotateOptions,
  AppendOptions,
  CaptureTarget,
  EditInput,
  EditOptions,
  EditReport,
  Finding,
  Gap,
  HeaderEdit,
  MergeOptions,
  RepairReport,
  SliceOptions,
  VerifyOptions,
  VerifyReport,
} from "@capseek/edit";
export type { Handlers, HttpOptions, Input, Output, WriteMode } from "@capseek/handlers";
export type { Progress } from "@capseek/index";
export type { CompiledFilter, Device, DeviceAddress, LiveCapture, LiveOptions, LiveStatistics } from "@capseek/libpcap";
export type { Endpoints, Flow, FlowQuery, SqlOptions, SqlValue, UnmatchedCounts } from "@capseek/query";
export type {
  BatchQuery,
  BlockQuery,
  Capture,
  FollowOptions,
  IndexReport,
  Instant,
  InterfaceSummary,
  PacketQuery,
  ReadOptions,
  Section,
  SectionSummary,
  Selection,
  Summary,
  SummaryOptions,
  TimeBound,
} from "@capseek/reader";
export type { CaptureWriter, NewInterface, NewPacket, NewSection, SectionWriter, WriteOptions } from "@capseek/writer";
