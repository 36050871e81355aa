import type { FlowSet } from "@capseek/flows/internal";
import {
  type MatchQuery,
  type PacketSet,
  type Reader,
  type Resolved,
  selectsBeyond,
  withoutConversations,
} from "@capseek/reader";
import type { Scope } from "../tracking/tracker.ts";
import { ANY, choose } from "./choose.ts";
import { preselect } from "./preselect.ts";

/** What a condition on conversations is applied with. */
export interface StageContext {
  readonly reader: Reader;
  readonly query: MatchQuery;
  /** Whether the user is to be told of what could not be judged. */
  readonly explains: boolean;
  /** The flows to follow, and the packets that the conditions before it have left, unless there were none. */
  readonly scope: Scope & { readonly preselected?: PacketSet };
}

/** One condition on conversations. */
export interface Stage {
  /** The only flows that can pass it, if it can tell without reading packets. */
  flows?(context: Omit<StageContext, "scope">): Promise<FlowSet | undefined>;
  /** The packets that pass it, among those that are preselected, and what to say if none does. */
  apply(context: StageContext): Promise<{ packets: PacketSet; hints?: readonly string[] }>;
}

/** The packets of a selection that has `whole` or, in `stages`, other conditions on conversations. */
export async function resolveConversations(
  reader: Reader,
  query: MatchQuery,
  { stages, explains = false }: { stages: readonly Stage[]; explains?: boolean },
): Promise<Resolved> {
  const { deep, signal } = query;
  const rest = { ...query, whole: undefined, reverse: undefined, limit: undefined };
  if (query.whole) {
    const { packets, flows } = await preselect(reader, { ...rest, isWidened: true }, explains);
    if (packets.isEmpty) return { packets, isExplained: true };
    return await choose(reader, ANY, { deep, signal, preselected: packets, flows, widens: true });
  }
  // The last packets are taken from what the stages leave.
  let before: MatchQuery = { ...withoutConversations(rest), last: undefined };
  let resolved: Resolved | undefined;
  for (const stage of stages) {
    const within = await stage.flows?.({ reader, query, explains });
    const preselected = selectsBeyond(before) || before.among
      ? await preselect(reader, { ...before, within }, explains && !resolved)
      : undefined;
    if (preselected?.packets.isEmpty && !within) return { packets: preselected.packets, isExplained: true };
    const scope = { deep, signal, preselected: preselected?.packets, flows: preselected?.flows ?? within };
    resolved = await stage.apply({ reader, query, explains, scope });
    if (resolved.packets.isEmpty) break;
    before = { among: resolved.packets, deep, signal };
  }
  return resolved!;
}
