/**
 * Bytes to blocks and back, for pcapng and classic pcap. Pure and synchronous, so it runs in a browser.
 *
 * @module
 */
export { type Block, blockAt, decodeAt, originOf } from "./blocks/block.ts";
export {
  type AnyBlock,
  BlockCodec,
  builtInCodec,
  type Decoded,
  type DecodedBlock,
  type NewBlock,
  plainSectionHeader,
} from "./blocks/block_codec.ts";
export { BlockType, isContextType, isPacketType } from "./blocks/block_type.ts";
export { decodeBlocks, encodeBlock } from "./blocks/decode_blocks.ts";
export {
  type OptionDefinition,
  rawOption,
  stringOption,
  u32Option,
  u64Option,
  writeEndOption,
} from "./blocks/option_definition.ts";
export {
  type AnyOption,
  commentFromBytes,
  commentsOf,
  type Option,
  optionValue,
  OVERRUN,
  storedBytesOf,
} from "./blocks/options.ts";
export { type BlockPlugin, definePlugin, type PluginContext } from "./blocks/plugin.ts";
export { secretsName, SecretsType, secretsTypeOf } from "./blocks/types/decryption_secrets.ts";
export type { PacketOptions } from "./blocks/types/enhanced_packet.ts";
export type {
  BpfInstruction,
  InterfaceDescriptionOptions,
  TimestampResolution,
} from "./blocks/types/interface_description.ts";
export type { InterfaceStatisticsOptions } from "./blocks/types/interface_statistics.ts";
export type { PacketFlags } from "./blocks/types/packet_flags.ts";
export { SECTION_LENGTH_AT, type SectionHeaderOptions } from "./blocks/types/section_header.ts";
export { simpleCapturedLength } from "./blocks/types/simple_packet.ts";
export { formatAddress, parseAddress } from "./bytes/address.ts";
export { Arena } from "./bytes/arena.ts";
export { ByteReader } from "./bytes/byte_reader.ts";
export { ByteWriter } from "./bytes/byte_writer.ts";
export {
  allZero,
  type ByteOrder,
  concat,
  copyOf,
  decodeText,
  freeMemory,
  padded,
  sameBytes,
  toHex,
  viewOf,
} from "./bytes/bytes.ts";
export { CaptureError, checkInteger, type ErrorCode, invalid, messageOf } from "./error.ts";
export {
  type Compression,
  detectArchive,
  detectCompression,
  detectFormat,
  DETECTION_BYTES,
  type Format,
} from "./framing/detect_format.ts";
export { frameRun } from "./framing/frame_run.ts";
export { type Limits, resolveLimits } from "./framing/limits.ts";
export { interfaceIdAt, malformed, measureBlock, measureRecord, type Obstacle, startsFile } from "./framing/measure.ts";
export { DIAGNOSIS_BYTES, isTextModePcap, notACapture } from "./framing/not_a_capture.ts";
export {
  decodePcapHeader,
  encodePcapHeader,
  encodePcapRecordHeader,
  fitsMicroseconds,
  PCAP_HEADER_LENGTH,
  pcapByteOrder,
  type PcapHeader,
  pcapInterfaceBytes,
  recordOddities,
  USUAL_SNAP_LENGTH,
} from "./framing/pcap.ts";
export { renumbered } from "./framing/renumber.ts";
export { findBlock, findSectionHeader, type Framing, wholeLengthAt } from "./framing/resync.ts";
export { Chunk, type Position, Run, RUN_BLOCKS, RUN_BYTES, START } from "./framing/run.ts";
export { type Place, SectionContext } from "./framing/section_context.ts";
export { fromBase64, type JsonRecord, toBase64, toJsonRecord, withJson } from "./json.ts";
export { blockRecord, packetRecord } from "./listings.ts";
export { type CaptureInterface, decodeInterface, InterfaceTable } from "./packet/interfaces.ts";
export {
  canonicalLinkType,
  isInHostOrder,
  largestPacket,
  LinkType,
  linkTypeName,
  sameLinkType,
} from "./packet/link_type.ts";
export { Packet, type PacketObject, packetsOf } from "./packet/packet.ts";
export { dropCountOf } from "./packet/drop_count.ts";
export { PacketFields } from "./packet/packet_fields.ts";
export { partitionPoint } from "./partition_point.ts";
export type { Progress } from "./progress.ts";
export { cellsOf, InvalidSelection, parseRanges, refang, splitList } from "./selection_text.ts";
export { someOf } from "./some_of.ts";
export { type Clock, firstTicksAt, joinTicks, nsToTicks, SECOND_NS, ticksToNs } from "./time/clock.ts";
export { decimalToNs, formatTime, parseTime } from "./time/time_text.ts";
export { checkOptions, type OptionNames, pickOptions } from "./unknown_options.ts";
export { version } from "./version.ts";
export { onceEach, type Warning, type WarningCode, type WarningListener, warnOfMisuse } from "./warning.ts";
export { decoderForSaved, withoutFiller } from "./saved_text.ts";
