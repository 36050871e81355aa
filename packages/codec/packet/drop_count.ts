import { BlockType } from "../blocks/block_type.ts";
import type { PacketFields } from "./packet_fields.ts";

const DROP_COUNT = 4;

/** How many packets were lost just before this one, if it says. A count of all ones means that it is not known. */
export function dropCountOf(fields: PacketFields): bigint | undefined {
  if (fields.type === BlockType.OBSOLETE_PACKET) {
    const count = fields.view.getUint16(fields.at + 10, fields.run.section.little);
    return count === 0xffff ? undefined : BigInt(count);
  }
  const at = fields.findOption(DROP_COUNT, 8);
  if (at < 0) return undefined;
  const count = fields.view.getBigUint64(at, fields.run.section.little);
  return count === 2n ** 64n - 1n ? undefined : count;
}
