/**
 * Selecting by what is in HTTP's bodies.
 *
 * @module
 */
import { plural } from "@capseek/codec/text";
import { allOf, type MatchQuery, PacketSet } from "@capseek/reader";
import { finderFor } from "@capseek/search";
import { chooseAmongAll, type Stage } from "@capseek/streams/internal";
import { RowFollower } from "../rows/follower.ts";
import { FileText } from "../rows/request_rows.ts";
import { ID } from "../rows/row.ts";

/** A form spells some characters with escapes, and is searched as it was sent. */
function formHints(wanted: unknown, formCount: number): string[] {
  const escaped = typeof wanted === "string" && String(new URLSearchParams({ "": wanted })).slice(1);
  return formCount > 0 && escaped && escaped !== wanted
    ? [`In ${plural(formCount, "form")}, it would be ${escaped}`]
    : [];
}

/** The stages for a selection's `bodyContains`. */
export function bodyStages({ bodyContains, ignoreCase = false }: MatchQuery): Stage[] {
  return allOf(bodyContains).map((wanted) => {
    const search = finderFor(wanted, ignoreCase && typeof wanted === "string");
    return {
      async apply(context) {
        const packets = new PacketSet(), chosen = new PacketSet();
        let formCount = 0;
        const follower = new RowFollower({
          content: { hashes: [], search },
          wantsFile: (row) => !chosen.has(row.get(ID)),
          file(row, facts) {
            if (facts!.contains) chosen.add(row.get(ID));
            if (row.text(FileText.DECLARED_TYPE) === "application/x-www-form-urlencoded") formCount++;
          },
        }, context.scope.preselected !== undefined);
        await chooseAmongAll(context, follower.testFor(chosen), packets);
        const { unseen } = follower, { warn } = context.reader.context;
        if (context.explains) unseen.warnings().forEach(warn);
        const doubts = context.explains && !packets.isEmpty ? unseen.fileHints(true, { needsParts: false }) : [];
        if (doubts.length > 0) {
          warn({ code: "NOT_EXAMINED", message: `Not all could be searched. ${doubts.join(". ")}` });
        }
        return {
          packets,
          hints: [...formHints(wanted, formCount), ...unseen.fileHints(false, { needsParts: false })],
        };
      },
    };
  });
}
