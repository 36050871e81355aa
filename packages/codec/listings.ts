import type { Block } from "./blocks/block.ts";
import type { Packet } from "./packet/packet.ts";

/** The keys that a listing has for each packet. `Packet.toJSON` has these and more. */
export function packetRecord(packet: Packet): Record<string, number | string | null> {
  const { number, section, interfaceId, linkType, timestampNs, capturedLength, originalLength } = packet;
  const time = timestampNs === null ? null : String(timestampNs);
  const record = { number, section, interfaceId, linkType, timestampNs: time, capturedLength, originalLength };
  return packet.file === undefined ? record : { ...record, file: packet.file };
}

/** The keys that a listing has for each block. `Block.toJSON` has these and more. */
export function blockRecord(block: Block): Record<string, number | string> {
  const { number, section, offset, length, type, kind, file } = block;
  return { number, section, offset, length, type, kind, ...file !== undefined && { file } };
}
