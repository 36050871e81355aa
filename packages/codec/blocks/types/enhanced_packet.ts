import { BlockType } from "../block_type.ts";
import type { ByteReader } from "../../bytes/byte_reader.ts";
import type { ByteWriter } from "../../bytes/byte_writer.ts";
import { invalid } from "../../error.ts";
import { type OptionDefinition, u32Option, u64Option } from "../option_definition.ts";
import type { BlockPlugin } from "../plugin.ts";
import { flagsOption, type PacketFlags } from "./packet_flags.ts";

/** The fields of an Enhanced Packet Block. */
export interface EnhancedPacketFields {
  interfaceId: number;
  /** The time, in the interface's own ticks. */
  ticks: bigint;
  originalLength: number;
  data: Uint8Array;
}

/** The `epb_` options. */
export interface PacketOptions {
  /** Direction, kind of reception, and link errors. */
  flags: PacketFlags;
  /** Algorithms: 0 two's complement, 1 XOR, 2 CRC-32, 3 MD5, 4 SHA-1, 5 Toeplitz. */
  hash: { algorithm: number; digest: Uint8Array };
  /** How many packets were lost between the previous one and this. */
  dropCount: bigint;
  /** The same on each interface that saw this packet. */
  packetId: bigint;
  /** The interface's queue that received it. */
  queue: number;
  /** Types 1 (Linux eBPF TC) and 2 (Linux eBPF XDP) have an action; the others, such as 0 (hardware), have bytes. */
  verdict: { verdictType: 1 | 2; action: bigint } | { verdictType: number; data: Uint8Array };
  /** Who sent or received it. */
  processAndThread: { processId: number; threadId: number };
}

const DIGEST_LENGTHS: Record<number, number> = { 2: 4, 3: 16, 4: 20, 5: 4 };

/** `epb_hash` and `pack_hash`. */
export const hashOption: OptionDefinition<PacketOptions["hash"]> = {
  code: 3,
  repeatable: true,
  decode: (reader) => ({ algorithm: reader.u8(), digest: reader.bytes() }),
  encode({ algorithm, digest }, writer) {
    const length = DIGEST_LENGTHS[algorithm] ?? digest.length;
    if (digest.length !== length) throw invalid(`algorithm ${algorithm} has ${length} bytes, not ${digest.length}`);
    writer.u8(algorithm).bytes(digest);
  },
};

const verdict: OptionDefinition<PacketOptions["verdict"]> = {
  code: 7,
  repeatable: true,
  decode(reader) {
    const verdictType = reader.u8();
    if (verdictType === 1 || verdictType === 2) return { verdictType, action: reader.u64() };
    return { verdictType, data: reader.bytes() };
  },
  encode(value, writer) {
    writer.u8(value.verdictType);
    if ("action" in value) writer.u64(value.action);
    else if (value.verdictType === 1 || value.verdictType === 2) throw invalid("an eBPF verdict needs an action");
    else writer.bytes(value.data);
  },
};

/** Reads what Enhanced and obsolete Packet Blocks have after the interface. */
export function decodeTimedData(body: ByteReader): Omit<EnhancedPacketFields, "interfaceId"> {
  const ticks = body.ticks();
  const capturedLength = body.u32();
  return { ticks, originalLength: body.u32(), data: body.bytes(capturedLength) };
}

/** Writes what Enhanced and obsolete Packet Blocks have after the interface. */
export function encodeTimedData(fields: EnhancedPacketFields, body: ByteWriter): void {
  body.ticks(fields.ticks).u32(fields.data?.length).u32(fields.originalLength).bytes(fields.data);
}

/** The Enhanced Packet Block. */
export const enhancedPacket: BlockPlugin<"enhancedPacket", EnhancedPacketFields, PacketOptions> = {
  type: BlockType.ENHANCED_PACKET,
  kind: "enhancedPacket",
  options: {
    flags: flagsOption,
    hash: hashOption,
    dropCount: u64Option(4),
    packetId: u64Option(5),
    queue: u32Option(6),
    verdict,
    processAndThread: {
      code: 8,
      decode: (reader) => ({ processId: reader.u32(), threadId: reader.u32() }),
      encode: (value, writer) => writer.u32(value.processId).u32(value.threadId),
    },
  },
  decode: (body) => ({ interfaceId: body.u32(), ...decodeTimedData(body) }),
  encode: (fields, body) => encodeTimedData(fields, body.u32(fields.interfaceId)),
};
