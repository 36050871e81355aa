import type { FlowSet } from "@capseek/flows/internal";
import {
  type MatchQuery,
  type PacketSet,
  type Reader,
  type Resolved,
  selectsBeyond,
  selectsByFlow,
  withoutConversations,
} from "@capseek/reader";
import type { Scope } from "../tracking/tracker.ts";
import { ANY, choose, type ConversationTest } from "./choose.ts";
import { preselect } from "./preselect.ts";

/** What a condition on conversations is applied with. */
export interface StageContext {
  readonly reader: Reader;
  readonly query: MatchQuery;
  /** The part of that which applies before the stage. */
  readonly conditions: MatchQuery;
  /** Whether the user is to be told of what could not be judged. */
  readonly explains: boolean;
  /** The flows to follow, and the packets that the conditions before it have left, unless there were none. */
  readonly scope: Scope & { readonly preselected?: PacketSet };
  /** The same for other flows than those that the stage has named. */
  scopeWithin(flows?: FlowSet): Promise<StageContext["scope"]>;
}

/** One condition on conversations. */
export interface Stage {
  /** The only flows that can pass it, if it can tell without reading packets. */
  flows?(context: Pick<StageContext, "reader" | "query" | "conditions" | "explains">): Promise<FlowSet | undefined>;
  /** The packets that pass it, among those that are preselected, and what to say if none does. */
  apply(context: StageContext): Promise<{ packets: PacketSet; hints?: readonly string[] }>;
}

/** Chooses for a stage that has named its flows, and warns of the packets that may hide a match in any flow. */
export async function chooseAmongAll<Notes>(
  { reader, query, explains, scope }: StageContext,
  test: ConversationTest<Notes>,
  into: PacketSet,
): Promise<void> {
  // A condition on hosts or ports has warned of those that have its own.
  const countsAll = explains && !selectsByFlow(query);
  const { passedOver } = await choose(reader, test, { ...scope, into, countsAll });
  // The counts are of the whole capture, so they say little about an answer from a part of it.
  const warning = countsAll && (!scope.preselected || into.isEmpty) && passedOver.warning();
  if (warning) reader.context.warn(warning);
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
  // An index spares most packets these conditions. So they come last, and warn of the same packets without one.
  const { filter, contains, ignoreCase } = query, isPart = stages[0]!.flows !== undefined;
  if (isPart) before = { ...before, filter: undefined, contains: undefined, isPart };
  let resolved: Resolved | undefined, packetCount: number | undefined;
  const onPacketCount = (count: number): number => packetCount = count;
  for (const stage of stages) {
    const conditions = before, hasConditions = selectsBeyond(before) || before.among !== undefined;
    const scopeWithin = async (within?: FlowSet, explains?: boolean): Promise<StageContext["scope"]> => {
      const preselected = hasConditions ? await preselect(reader, { ...conditions, within }, explains) : undefined;
      return { deep, signal, preselected: preselected?.packets, flows: preselected?.flows ?? within, onPacketCount };
    };
    const within = await stage.flows?.({ reader, query, conditions, explains }),
      scope = await scopeWithin(within, explains && !resolved);
    if (scope.preselected?.isEmpty && !isPart && !resolved) return { packets: scope.preselected, isExplained: true };
    resolved = await stage.apply({ reader, query, conditions, explains, scope, scopeWithin });
    if (resolved.packets.isEmpty) break;
    before = { among: resolved.packets, deep, signal };
  }
  if (!isPart || (filter ?? contains) === undefined) return { ...resolved!, packetCount };
  const last = { among: resolved!.packets, filter, contains, ignoreCase, deep, signal, isPart };
  return { ...resolved!, packets: (await preselect(reader, last, explains)).packets, packetCount };
}
