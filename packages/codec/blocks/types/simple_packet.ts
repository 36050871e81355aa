import { BlockType } from "../block_type.ts";
import { invalid } from "../../error.ts";
import type { BlockPlugin } from "../plugin.ts";

/** The fields of a Simple Packet Block. It has no time, and belongs to interface 0. */
export interface SimplePacketFields {
  originalLength: number;
  data: Uint8Array;
}

/** The block does not state its captured length: that follows from the snap length of interface 0. */
export function simpleCapturedLength(originalLength: number, snapLength: number): number {
  return snapLength === 0 ? originalLength : Math.min(originalLength, snapLength);
}

/** The Simple Packet Block. */
export const simplePacket: BlockPlugin<"simplePacket", SimplePacketFields> = {
  type: BlockType.SIMPLE_PACKET,
  kind: "simplePacket",
  options: false,
  decode(body, { snapLength }) {
    const originalLength = body.u32();
    return { originalLength, data: body.bytes(simpleCapturedLength(originalLength, snapLength)) };
  },
  encode({ originalLength, data }, body, { snapLength }) {
    body.u32(originalLength).bytes(data);
    const expected = simpleCapturedLength(originalLength, snapLength);
    if (data.length !== expected) {
      throw invalid(`Cannot write a Simple Packet of ${data.length} bytes: readers would take ${expected}`);
    }
  },
};
