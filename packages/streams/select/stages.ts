import {
  allOf,
  type MatchQuery,
  type PacketSet,
  type Reader,
  type Resolved,
  selectsBeyond,
  withoutConversations,
} from "@capseek/reader";
import { ANY, choose } from "./choose.ts";
import { StreamSearch } from "./search.ts";
import { type Seeds, seedsOf } from "./seeds.ts";

/** What a condition on conversations is applied with. */
export interface StageContext {
  readonly reader: Reader;
  readonly query: MatchQuery;
  /** Whether the user is to be told of what could not be judged. */
  readonly explains: boolean;
  /** What the conditions before it have left; `undefined` for the whole capture. */
  readonly seeds: Seeds | undefined;
}

/** One condition on conversations. It gives the packets that pass it, among the seeds, and what to say if none does. */
export type Stage = (context: StageContext) => Promise<{ packets: PacketSet; hints?: readonly string[] }>;

/** The stages for a selection's `streamContains`. */
export function searchStages({ streamContains, ignoreCase = false }: MatchQuery): Stage[] {
  return allOf(streamContains).map((wanted) => {
    const search = new StreamSearch(wanted, ignoreCase);
    return async ({ reader, query: { deep, signal }, explains, seeds }) => {
      const { packets, tracker } = await choose(reader, search, { deep, signal, ...seeds && scopeOf(seeds) });
      for (
        const warning of explains ? [search.warning(), seeds?.flows ? undefined : tracker.passedOver.warning()] : []
      ) {
        if (warning) reader.context.warn(warning);
      }
      return { packets };
    };
  });
}

/** The part of a scope that keeps to some seeds. */
export function scopeOf({ packets, flows }: Seeds): { seeds: PacketSet; flows: Seeds["flows"] } {
  return { seeds: packets, flows };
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
    const seeds = await seedsOf(reader, rest, explains);
    if (seeds.packets.isEmpty) return { packets: seeds.packets, isExplained: true };
    return await choose(reader, ANY, { deep, signal, ...scopeOf(seeds), widens: true });
  }
  // The last packets are taken from what the stages leave.
  const others = { ...withoutConversations(rest), last: undefined };
  let seeds = selectsBeyond(others) ? await seedsOf(reader, others, explains) : undefined;
  if (seeds?.packets.isEmpty) return { packets: seeds.packets, isExplained: true };
  for (const [at, stage] of stages.entries()) {
    const { packets, hints } = await stage({ reader, query, explains, seeds });
    if (packets.isEmpty || at === stages.length - 1) return { packets, hints };
    seeds = await seedsOf(reader, { among: packets, deep, signal });
  }
  return seeds!;
}
