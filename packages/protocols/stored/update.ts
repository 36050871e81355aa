import { EventLoopYielder } from "@capseek/handlers";
import type { Reader } from "@capseek/reader";
import { BadIndex, type Parts, StaleParts } from "@capseek/reader/parts";
import { LostBody } from "../files/body_store.ts";
import { loadResumableHash } from "../files/resumable_hash.ts";
import { CONVERSATION_ROW, SILENCE_ROW } from "../rows/conversation_row.ts";
import { MESSAGE_ROW } from "../rows/message_row.ts";
import { FILE_ROW, REQUEST_ROW } from "../rows/request_rows.ts";
import { SavedHashes } from "./flow_states.ts";
import { PartBuilder, type Pass } from "./part_builder.ts";
import type { PartNotes } from "./part_notes.ts";
import { SegmentWriter } from "./segment_writer.ts";

const KINDS = [CONVERSATION_ROW, REQUEST_ROW, FILE_ROW, MESSAGE_ROW, SILENCE_ROW];

/** A part is stored after so much work, which is all that a kill can lose; or after so many times what storing took. */
const [PART_MS, WORK_FOR_STORING] = [2000, 8];

/** Another process may write a part first. That is given up on if it happens so often without any progress. */
const MOST_CONFLICTS = 4;

/** Follows the packets behind the live parts, and returns how many bytes that took. No part ends before `heldUntil`. */
async function follow(pass: Pass, heldUntil: number): Promise<number> {
  const { parts } = pass;
  let part: PartBuilder | undefined, dueAt = performance.now() + PART_MS, bytes = 0;
  try {
    for await (const step of parts.steps()) {
      await (part ??= new PartBuilder(pass)).add(step);
      bytes += step.bytes.length;
      const now = performance.now();
      if (part.takeLargeBody()) dueAt = now + PART_MS;
      if (step.lastPacket < heldUntil || !(part.isFull || now > dueAt)) continue;
      await part.finish();
      part.close();
      part = undefined;
      dueAt = performance.now() + Math.max(PART_MS, WORK_FOR_STORING * (performance.now() - now));
    }
    await part?.finish();
    part?.close();
    part = parts.isCurrent ? undefined : new PartBuilder(pass);
    await part?.finishFragments();
    return bytes;
  } finally {
    part?.close();
  }
}

/** Makes the stored parts current, and returns how many bytes of the capture that took. */
export async function update(
  reader: Reader,
  parts: Parts<PartNotes>,
  signal: AbortSignal | undefined,
): Promise<number> {
  const eventLoop = new EventLoopYielder(signal), resumableHash = await loadResumableHash();
  const pause = async (): Promise<void> => {
    await eventLoop.yieldIfDue();
    reader.context.check(signal);
  };
  if (reader.context.options.queue !== undefined && !parts.isCurrent) {
    reader.context.warnOffQueue("the rows of tables are made from the packets in their order, by one process");
  }
  await parts.store.makeWritable();
  for (let conflicts = 0, heldUntil = 0, leastLeft = Infinity;;) {
    try {
      if (!parts.isCurrent) parts.rollBack();
      parts.tidy();
      const writers = KINDS.map((kind) => new SegmentWriter(kind));
      const saved = parts.live.length === 0 ? new SavedHashes() : undefined;
      return await follow({ reader, parts, writers, saved, resumableHash, pause }, heldUntil);
    } catch (error) {
      if (error instanceof LostBody) {
        heldUntil = parts.lastPacket;
        parts.rollBack(error.firstPacket);
        continue;
      }
      if (!(error instanceof StaleParts || (error instanceof BadIndex && parts.haveChanged))) throw error;
      await parts.load();
      conflicts = parts.packetsLeft < leastLeft ? 0 : conflicts + 1;
      leastLeft = Math.min(leastLeft, parts.packetsLeft);
      if (conflicts === MOST_CONFLICTS) throw error;
    }
  }
}
