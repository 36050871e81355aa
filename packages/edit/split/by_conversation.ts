import { PacketFields } from "@capseek/codec";
import type { Batches, Piece } from "../pipeline/piece.ts";
import type { Conversations } from "./options.ts";

/**
 * Cuts pieces where the conversation changes, and gives each the conversation's number as its `input`. Transforms keep
 * that, whereas they may change a packet's number and the bytes that tell its conversation.
 */
export async function* byConversation(batches: Batches, conversations: Conversations): Batches {
  for await (const batch of batches) {
    const pieces: Piece[] = [];
    for (const { run, indexes } of batch) {
      const fields = run.packetCount > 0 ? new PacketFields(run) : undefined;
      let first = 0, input: number | undefined;
      for (let at = 0; at <= indexes.length; at++) {
        const index = indexes[at];
        const next = index === undefined ? undefined : run.isPacket(index) ? conversations.numberOf(fields!, index) : 0;
        if (next === input) continue;
        if (input !== undefined) pieces.push({ run, indexes: indexes.subarray(first, at), input });
        first = at;
        input = next;
      }
    }
    yield pieces;
  }
}
