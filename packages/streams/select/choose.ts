import { partitionPoint } from "@capseek/codec";
import type { PassedOver } from "@capseek/flows/internal";
import { EventLoopYielder } from "@capseek/handlers";
import { PacketSet, type Range, type Reader } from "@capseek/reader";
import type { Follower } from "../follower.ts";
import type { ConversationState } from "../tracking/conversation.ts";
import { type Scope, Tracker } from "../tracking/tracker.ts";
import { Membership } from "./membership.ts";

/** A follower that says of each conversation whether it is wanted. */
export interface ConversationTest<Notes = unknown> extends Omit<Follower<Notes>, "end"> {
  /** Called in place of `end`. `counts` is false for a conversation that the rest of the selection has ruled out. */
  holds(conversation: ConversationState<Notes>, counts: boolean): boolean;
  /** The IDs of those that are wanted, if the test adds to them itself because it can tell only after their end. */
  readonly chosen?: PacketSet;
  /** Called after the last: for more conversations, by their IDs, the packets of each that are wanted. */
  parts?(): Map<number, Range[]>;
}

/** The test that every conversation passes. */
export const ANY: ConversationTest = { holds: () => true };

/** What following conversations for a test has found. */
export interface Choice {
  readonly packets: PacketSet;
  /** For the warning about packets in which a conversation may be hidden. */
  readonly passedOver: PassedOver;
}

/**
 * The packets of the conversations that pass a test. With `preselected`, only conversations that have one of those packets
 * count, and the result is the preselected among their packets, or with `widens` their packets and all the preselected. It is
 * added to `into`, if that is given.
 */
export async function choose<Notes>(
  reader: Reader,
  test: ConversationTest<Notes>,
  { preselected, widens, into, ...scope }: Scope & { preselected?: PacketSet; widens?: boolean; into?: PacketSet },
): Promise<Choice> {
  const membership = new Membership(), withPreselected = new PacketSet(), chosen = test.chosen ?? new PacketSet();
  try {
    const tracker = new Tracker<Notes>(reader, {
      historyBytes: test.historyBytes,
      startBytes: test.startBytes,
      data: test.data?.bind(test),
      gap: test.gap?.bind(test),
      flush: test.flush?.bind(test),
      close: test.close?.bind(test),
      packet(conversation, segment) {
        const isPreselected = preselected?.has(segment.packet);
        if (isPreselected) withPreselected.add(conversation.id);
        if (isPreselected !== false || widens) membership.add(segment.packet, conversation.id);
        test.packet?.(conversation, segment);
      },
      end(conversation) {
        const counts = !preselected || withPreselected.has(conversation.id);
        if (test.holds(conversation, counts) && counts) chosen.add(conversation.id);
      },
    }, scope);
    await tracker.run();
    const packets = (widens ? preselected : into) ?? new PacketSet();
    const eventLoop = new EventLoopYielder(scope.signal);
    const parts = test.parts?.();
    for (const ranges of parts?.values() ?? []) ranges.sort((a, b) => a.from - b.from);
    const pages = membership.visit((packet, id) => {
      if (chosen.has(id) || (parts && isAmong(packet, parts.get(id)))) packets.add(packet);
    });
    for (const _ of chosen.isEmpty && !parts?.size ? [] : pages) await eventLoop.yieldIfDue();
    return { packets, passedOver: tracker.passedOver };
  } finally {
    membership.close();
  }
}

/** Whether a packet is in one of some ranges, which are in order. */
function isAmong(packet: number, ranges: readonly Range[] | undefined): boolean {
  const after = ranges ? partitionPoint(0, ranges.length, (at) => ranges[at]!.from <= packet) : 0;
  return after > 0 && packet <= ranges![after - 1]!.to;
}
