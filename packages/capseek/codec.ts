/**
 * Blocks, options and plugins, without any file access. This entry point runs in a browser.
 *
 * ```ts
 * import { decodeBlocks, detectFormat, encodeBlock } from "capseek/codec";
 *
 * const bytes = encodeBlock({ kind: "sectionHeader", majorVersion: 1, minorVersion: 0, sectionLength: -1n });
 * console.log(detectFormat(bytes), [...decodeBlocks(bytes)].length);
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
} from "@capseek/codec";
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
} from "@capseek/codec";
