/**
 * Selecting by what is in HTTP's bodies.
 *
 * @module
 */
import { allOf, type MatchQuery, PacketSet } from "@capseek/reader";
import { finderFor } from "@capseek/search";
import { chooseAmongAll, type Stage } from "@capseek/streams/internal";
import { TransactionFollower } from "../transactions/follower.ts";

/** The stages for a selection's `bodyContains`. */
export function bodyStages({ bodyContains, ignoreCase = false }: MatchQuery): Stage[] {
  return allOf(bodyContains).map((wanted) => {
    const search = finderFor(wanted, ignoreCase && typeof wanted === "string");
    return {
      async apply(context) {
        const packets = new PacketSet(), chosen = new PacketSet();
        const follower = new TransactionFollower({
          files: {
            hashes: [],
            search,
            wantsFile: ({ id }) => !chosen.has(id),
            file: ({ contains, conversationId }) => contains && chosen.add(conversationId),
          },
        });
        await chooseAmongAll(context, follower.testFor(chosen), packets);
        if (context.explains) follower.warnings().forEach(context.reader.context.warn);
        return { packets, hints: follower.hints(true) };
      },
    };
  });
}
