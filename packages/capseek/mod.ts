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
export { open } from "./open.ts";
export { version } from "./version.ts";
export { MemoryFile } from "@capseek/handlers";
export type { Handlers, Input } from "@capseek/handlers";
export type { Progress } from "@capseek/index";
export type {
  BatchQuery,
  BlockQuery,
  Capture,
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
export { annotate, append, createStreamEditor, merge, readCaptureTarget, slice } from "@capseek/edit";
export type {
  AnnotateOptions,
  AppendOptions,
  CaptureTarget,
  EditInput,
  EditOptions,
  EditReport,
  HeaderEdit,
  MergeOptions,
  SliceOptions,
} from "@capseek/edit";
