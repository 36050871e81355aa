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
  /** The same for other flows than those that the stage has named. */
  scopeWithin(flows: FlowSet): Promise<StageContext["scope"]>;
}

/** One condition on conversations. */
export interface Stage {
  /** The only flows that can pass it, if it can tell without reading packets. */
  flows?(context: Pick<StageContext, "reader" | "query" | "explains">): Promise<FlowSet | undefined>;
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
  let resolved: Resolved | undefined, packetCount: number | undefined;
  const onPacketCount = (count: number): number => packetCount = count;
  for (const stage of stages) {
    const conditions = before, hasConditions = selectsBeyond(before) || before.among !== undefined;
    const scopeWithin = async (within?: FlowSet, explains?: boolean): Promise<StageContext["scope"]> => {
      const preselected = hasConditions ? await preselect(reader, { ...conditions, within }, explains) : undefined;
      return { deep, signal, preselected: preselected?.packets, flows: preselected?.flows ?? within, onPacketCount };
    };
    const within = await stage.flows?.({ reader, query, explains }),
      scope = await scopeWithin(within, explains && !resolved);
    if (scope.preselected?.isEmpty && !within) return { packets: scope.preselected, isExplained: true };
    resolved = await stage.apply({ reader, query, explains, scope, scopeWithin });
    if (resolved.packets.isEmpty) break;
    before = { among: resolved.packets, deep, signal };
  }
  return { ...resolved!, packetCount };
}
