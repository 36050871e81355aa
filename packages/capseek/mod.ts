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

export {
  BlockType,
  CaptureError,
  decodeBlocks,
  definePlugin,
  detectFormat,
  encodeBlock,
  LinkType,
  linkTypeName,
  optionValue,
  rawOption,
  SecretsType,
  stringOption,
  u32Option,
  u64Option,
  writeEndOption,
} from "./codec.ts";
export type {
  Block,
  BlockPlugin,
  BpfInstruction,
  ByteOrder,
  ByteReader,
  ByteWriter,
  CaptureInterface,
  Compression,
  ErrorCode,
  Format,
  InterfaceDescriptionOptions,
  InterfaceStatisticsOptions,
  JsonRecord,
  Limits,
  NewBlock,
  Option,
  OptionDefinition,
  Packet,
  PacketFlags,
  PacketObject,
  PacketOptions,
  PluginContext,
  SectionHeaderOptions,
  TimestampResolution,
  Warning,
  WarningCode,
  WarningListener,
} from "./codec.ts";
export { annotate, append, merge, repair, slice, split, verify } from "./edits.ts";
export { exportTable } from "./export.ts";
export { type ListKind, type ListOptions, readList } from "./lists.ts";
export { open } from "./open.ts";
export { publishIndex, type PublishReport } from "./publish.ts";
export {
  connections,
  conversation,
  conversations,
  endpoints,
  files,
  flows,
  hits,
  indexFlows,
  indexNames,
  indexTables,
  names,
  overview,
  requests,
  sql,
} from "./questions.ts";
export { follow } from "./read.ts";
export { record } from "./recording/record.ts";
export type { RecordOptions, RecordReport } from "./recording/record_options.ts";
export { runWorker } from "./worker.ts";
export type { WorkerOptions } from "./workers/worker_options.ts";

export { pseudonyms } from "./pseudonyms.ts";
export { version } from "@capseek/codec";
export { readCaptureTarget } from "@capseek/edit/capture_target";
export { createStreamEditor } from "@capseek/edit/stream_editor";
export { MemoryFile } from "@capseek/handlers";
export { compileFilter, findDefaultDevice, findDevices, findNetwork, openLive } from "@capseek/libpcap";
export { endpointsOf, layersOf, summaryOf } from "@capseek/dissect";
export { applicationOf } from "@capseek/protocols/packet";

export type {
  AnnotateOptions,
  AnonymizationReport,
  AppendOptions,
  CaptureTarget,
  EditInput,
  EditOptions,
  EditReport,
  Finding,
  HeaderEdit,
  MergeOptions,
  PacketChange,
  PacketTransform,
  RepairReport,
  SliceOptions,
  Strippable,
  TransformOptions,
  VerifyOptions,
  VerifyReport,
} from "@capseek/edit";
export type { AnonymizationKey, PseudonymOptions } from "@capseek/edit/pseudonym";
export type { SplitOptions, SplitPart, SplitReport } from "@capseek/edit/split";
export type { ExportedPart, ExportOptions, ExportReport } from "@capseek/export";
export type { Handlers, HttpOptions, Input, Inputs, Whence } from "@capseek/handlers";
export type { Output, WriteMode } from "@capseek/handlers/sink";
export type { Progress } from "@capseek/codec";
export type {
  CompiledFilter,
  CompileOptions,
  Device,
  DeviceAddress,
  LiveCapture,
  LiveOptions,
  LiveStatistics,
} from "@capseek/libpcap";
export type { Endpoints, Layer, PacketSummary } from "@capseek/dissect";
export type { EndpointQuery, EndpointTraffic, Flow, FlowQuery, UnmatchedCounts } from "@capseek/flows";
export type {
  Conversation,
  ConversationHeading,
  ConversationOptions,
  ConversationQuery,
  SelectedConversation,
  SideName,
  StreamPart,
} from "@capseek/streams";
export type {
  Connection,
  ConnectionQuery,
  NameCount,
  NameKind,
  NameQuery,
  PacketApplication,
} from "@capseek/protocols";
export type { FileQuery, SentFile } from "@capseek/protocols/files";
export type { Hit, HitQuery } from "@capseek/protocols/hits";
export type { Overview, OverviewQuery, Tally } from "@capseek/protocols/overview";
export type { RequestQuery, Transaction } from "@capseek/protocols/requests";
export type { TableName } from "@capseek/schema";
export type { SqlOptions, SqlValue } from "@capseek/sql";
export type {
  BatchQuery,
  BlockQuery,
  Capture,
  Condition,
  FileBreak,
  FileSummary,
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
export type { Gap } from "@capseek/reader/salvage";
