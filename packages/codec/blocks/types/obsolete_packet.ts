import { BlockType } from "../block_type.ts";
import type { BlockPlugin } from "../plugin.ts";
import {
  decodeTimedData,
  encodeTimedData,
  type EnhancedPacketFields,
  hashOption,
  type PacketOptions,
} from "./enhanced_packet.ts";
import { flagsOption } from "./packet_flags.ts";

/** The fields of the obsolete Packet Block. */
export interface ObsoletePacketFields extends EnhancedPacketFields {
  /** Packets lost before this one; 0xffff if unknown. */
  dropCount: number;
}

/** The obsolete Packet Block. */
export const obsoletePacket: BlockPlugin<
  "obsoletePacket",
  ObsoletePacketFields,
  Pick<PacketOptions, "flags" | "hash">
> = {
  type: BlockType.OBSOLETE_PACKET,
  kind: "obsoletePacket",
  options: { flags: flagsOption, hash: hashOption },
  decode: (body) => ({ interfaceId: body.u16(), dropCount: body.u16(), ...decodeTimedData(body) }),
  encode: (fields, body) => encodeTimedData(fields, body.u16(fields.interfaceId).u16(fields.dropCount)),
};
