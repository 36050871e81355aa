/**
 * Selecting by what is in HTTP's bodies.
 *
 * @module
 */
import { allOf, type MatchQuery, PacketSet } from "@capseek/reader";
import { finderFor } from "@capseek/search";
import { chooseAmongAll, type Stage } from "@capseek/streams/internal";
import { RowFollower } from "../rows/follower.ts";
import { ID } from "../rows/row.ts";

/** The stages for a selection's `bodyContains`. */
export function bodyStages({ bodyContains, ignoreCase = false }: MatchQuery): Stage[] {
  return allOf(bodyContains).map((wanted) => {
    const search = finderFor(wanted, ignoreCase && typeof wanted === "string");
    return {
      async apply(context) {
        const packets = new PacketSet(), chosen = new PacketSet();
        const follower = new RowFollower({
          content: { hashes: [], search },
          wantsFile: (row) => !chosen.has(row.get(ID)),
          file(row, facts) {
            if (facts!.contains) chosen.add(row.get(ID));
          },
        }, context.scope.preselected !== undefined);
        await chooseAmongAll(context, follower.testFor(chosen), packets);
        if (context.explains) follower.unseen.warnings().forEach(context.reader.context.warn);
        return { packets, hints: follower.unseen.fileHints() };
      },
    };
  });
}
