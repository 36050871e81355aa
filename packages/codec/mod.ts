/**
 * Bytes to blocks and back, for pcapng and classic pcap. Pure and synchronous, so it runs in a browser.
 *
 * A pcapng file is a series of blocks: type, length, body, and the length again. A Section Header Block sets the byte
 * order and starts a new list of interfaces; packets refer to those by position. Classic pcap is one header and then
 * records, and is presented as one section with one interface.
 *
 * ```ts
 * import { decodeBlocks, encodeBlock } from "@capseek/codec";
 *
 * const bytes = encodeBlock({ kind: "sectionHeader", majorVersion: 1, minorVersion: 0, sectionLength: -1n });
 * for (const block of decodeBlocks(bytes)) console.log(block.kind, block.length);
 * ```
 *
 * @module
 */
export * from "./address.ts";
export * from "./block.ts";
export * from "./block_codec.ts";
export * from "./block_type.ts";
export type { CustomFields } from "./blocks/custom.ts";
export { type DecryptionSecretsFields, secretsName, SecretsType, secretsTypeOf } from "./blocks/decryption_secrets.ts";
export type { EnhancedPacketFields, PacketOptions } from "./blocks/enhanced_packet.ts";
export type {
  BpfInstruction,
  InterfaceDescriptionOptions,
  TimestampResolution,
} from "./blocks/interface_description.ts";
export type { InterfaceStatisticsOptions } from "./blocks/interface_statistics.ts";
export type { NameRecord } from "./blocks/name_resolution.ts";
export type { PacketFlags } from "./blocks/packet_flags.ts";
export { SECTION_LENGTH_AT, type SectionHeaderOptions } from "./blocks/section_header.ts";
export * from "./byte_reader.ts";
export * from "./byte_writer.ts";
export * from "./bytes.ts";
export * from "./clock.ts";
export * from "./detect_format.ts";
export * from "./error.ts";
export * from "./frame_run.ts";
export * from "./interfaces.ts";
export * from "./limits.ts";
export * from "./link_type.ts";
export * from "./measure.ts";
export * from "./not_a_capture.ts";
export * from "./option_definition.ts";
export * from "./options.ts";
export * from "./packet.ts";
export * from "./packet_fields.ts";
export * from "./pcap.ts";
export * from "./plugin.ts";
export * from "./resync.ts";
export * from "./run.ts";
export * from "./section_context.ts";
export * from "./standalone.ts";
export * from "./slab.ts";
export * from "./warning.ts";
export { simpleCapturedLength } from "./blocks/simple_packet.ts";
export * from "./time_text.ts";
export * from "./version.ts";
export * from "./json.ts";
export * from "./unknown_options.ts";
