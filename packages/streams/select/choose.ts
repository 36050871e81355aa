import { EventLoopYielder } from "@capseek/handlers";
import { PacketSet, type Reader } from "@capseek/reader";
import type { ConversationState } from "../tracking/conversation.ts";
import type { Follower } from "../tracking/table.ts";
import { type Scope, Tracker } from "../tracking/tracker.ts";
import { Membership } from "./membership.ts";

/** A follower that says of each conversation whether it is wanted. */
export interface ConversationTest<Own = unknown> extends Omit<Follower<Own>, "end"> {
  /** Called in place of `end`. `counts` is false for a conversation that the rest of the selection has ruled out. */
  holds(conversation: ConversationState<Own>, key: Int32Array, counts: boolean): boolean;
}

/** The test that every conversation passes. */
export const ANY: ConversationTest = { edge: 0, add() {}, holds: () => true };

/** What following conversations for a test has found. */
export interface Choice {
  readonly packets: PacketSet;
  /** For the warning about packets in which a conversation may be hidden. */
  readonly tracker: Pick<Tracker<unknown>, "passedOver">;
}

/**
 * The packets of the conversations that pass a test. With `seeds`, only conversations that have one of those packets
 * count, and the result is the seeds among their packets, or with `widens` their packets and all seeds. It is
 * added to `into`, if that is given.
 */
export async function choose<Own>(
  reader: Reader,
  test: ConversationTest<Own>,
  { seeds, widens, into, ...scope }: Scope & { seeds?: PacketSet; widens?: boolean; into?: PacketSet },
): Promise<Choice> {
  const membership = new Membership(), seeded = new PacketSet(), chosen = new PacketSet();
  try {
    const tracker = new Tracker<Own>(reader, {
      edge: test.edge,
      inspect: test.inspect?.bind(test),
      add(conversation, segment, position) {
        const isSeed = seeds?.has(segment.packet);
        if (isSeed) seeded.add(conversation.id);
        if (isSeed !== false || widens) membership.add(segment.packet, conversation.id);
        test.add(conversation, segment, position);
      },
      end(conversation, key) {
        const counts = !seeds || seeded.has(conversation.id);
        if (test.holds(conversation, key, counts) && counts) chosen.add(conversation.id);
      },
    }, scope);
    await tracker.run();
    const packets = (widens ? seeds : into) ?? new PacketSet();
    const eventLoop = new EventLoopYielder(scope.signal);
    for (const page of chosen.isEmpty ? [] : membership.pages()) {
      for (let at = 0; at < page.length; at += 2) if (chosen.has(page[at + 1]!)) packets.add(page[at]!);
      await eventLoop.yieldIfDue();
    }
    return { packets, tracker };
  } finally {
    membership.close();
  }
}
