/**
 * A Simple Packet can only be on a section's first interface, so a merge may have to write it with time 0. In the
 * captures that a merge writes for its own later steps, an option tells such a packet from one that is really of 1970.
 */
import { BlockType, type PacketFields, padded, viewOf } from "@capseek/codec";

/** pcapng leaves the codes from 0x8000 on to a program's own use. The option has no value. */
const UNTIMED_OPTION = 0xc5ee;

/** Whether a packet has the option, which must not reach an output. */
export function hasUntimedOption(fields: PacketFields): boolean {
  return fields.findOption(UNTIMED_OPTION, 0) >= 0;
}

/** Whether a packet is a Simple Packet, or stands for one and has not been given a time by a transform. */
export function isUntimed(fields: PacketFields): boolean {
  return !fields.hasTime || (fields.ticksLow === 0 && fields.ticksHigh === 0 && hasUntimedOption(fields));
}

/** An Enhanced Packet Block that stands for a Simple Packet on the interface `id`. */
export function untimedBlock({ data, originalLength }: PacketFields, id: number, little: boolean): Uint8Array {
  const optionAt = 28 + padded(data.length);
  // The option, the end of options and the trailing length take four bytes each.
  const block = new Uint8Array(optionAt + 12);
  const view = viewOf(block);
  const words = [BlockType.ENHANCED_PACKET, block.length, id, 0, 0, data.length, originalLength];
  words.forEach((word, at) => view.setUint32(4 * at, word, little));
  block.set(data, 28);
  view.setUint16(optionAt, UNTIMED_OPTION, little);
  view.setUint32(block.length - 4, block.length, little);
  return block;
}
