/**
 * A fold is a member that stands for a shard of a published catalogue: captures that follow each other in time, whose
 * rows have not been fetched. It has their sums, so every number in the set is the same before and after unfolding.
 */
import { indexAddress, overlapping } from "@capseek/handlers/s3";
import { IN_MEMORY } from "@capseek/index";
import {
  PUBLISHED_INDEX_BYTES,
  type PublishedCatalogue,
  type PublishedRow,
  type Shard,
} from "@capseek/index/published";
import type { Request, Split } from "../plan/plan.ts";
import type { PlanWithFiles } from "../plan/planned_file.ts";
import { overlap } from "../plan/route.ts";
import { described, type Member, numbered, type ObjectOrigin, type Sighting } from "../set/member.ts";
import { routeThrough } from "../set/set_plan.ts";

/** The most folds that a walk unfolds in one step. It begins with one, since it may end at its first packet. */
const MOST_AT_ONCE = 64;

/** An object that a published catalogue describes. */
export function sightingOf(catalogue: PublishedCatalogue, row: PublishedRow): Sighting<ObjectOrigin> {
  const { entry, name } = row;
  const input = catalogue.prefix + name;
  const hasIndex = entry.identity.size >= PUBLISHED_INDEX_BYTES;
  const index = hasIndex ? indexAddress(catalogue.prefix, input, entry.identity) : IN_MEMORY;
  return {
    entry,
    origin: { input, object: { index, writeIndex: false, digest: (kind) => catalogue.digestOf(row, kind) } },
  };
}

const folds = new WeakMap<Shard, Sighting>();

/** A fold for each shard, or its objects where one of the `others` has to be numbered between them. */
export async function foldsAmong(
  others: readonly Sighting[],
  { catalogue, folded }: { catalogue: PublishedCatalogue; folded: readonly Shard[] },
): Promise<Sighting[]> {
  const starts = others.flatMap(({ entry: { facts } }) => "blockCount" in facts ? facts.earliestNs ?? [] : [])
    .map(BigInt).sort((a, b) => Number(a - b));
  const sightingsIn = async (shard: Shard): Promise<Sighting[]> =>
    (await catalogue.rowsOf([shard]))[0]!.map((row) => sightingOf(catalogue, row));
  let next = 0;
  const found = await overlapping(folded, async (shard) => {
    const { facts, lastStartNs } = shard.totals!;
    while (next < starts.length && starts[next]! < BigInt(facts.earliestNs!)) next++;
    if (next < starts.length && starts[next]! <= BigInt(lastStartNs)) return await sightingsIn(shard);
    const entry = { identity: { size: facts.length, stamp: "", file: "" }, facts, details: "", hasDigest: true };
    // A set knows that a listing is the same as the last by its entries.
    if (!folds.has(shard)) {
      folds.set(shard, {
        entry,
        origin: { input: catalogue.prefix, unfold: () => sightingsIn(shard) },
      });
    }
    return [folds.get(shard)!];
  });
  return found.flat();
}

/** Puts in the place of each fold among `wanted` the members that it stands for. */
export async function unfold(members: Member[], wanted: readonly Member[], signal?: AbortSignal): Promise<void> {
  const unfolded = new Map(
    await overlapping(wanted.filter(({ origin }) => origin.unfold), async (fold) => {
      return [fold, numbered((await fold.origin.unfold!()).map(described), fold)] as const;
    }, { signal }),
  );
  if (unfolded.size === 0) return;
  // Those before the first fold stay where they are. An overlapping call may have replaced it already.
  const first = members.findIndex((member) => unfolded.has(member));
  for (const member of first < 0 ? [] : members.splice(first)) {
    for (const own of unfolded.get(member) ?? [member]) members.push(own);
  }
}

/** A plan that unfolds members as it comes to them. `plan` is only given requests that reach no fold. */
export async function unfoldingPlan(
  members: Member[],
  request: Request,
  plan: (request: Request) => PlanWithFiles | Promise<PlanWithFiles>,
): Promise<PlanWithFiles> {
  const { bounds, shares, damage } = routeThrough(members, request);
  const reached = shares.map(({ member }) => member);
  // Damage is thrown at the end of a plan, so one that meets any is not made in steps.
  if (damage || !reached.some(({ origin }) => origin.unfold)) {
    await unfold(members, reached, request.signal);
    return await plan(request);
  }
  let current: PlanWithFiles;
  async function* splits(): AsyncGenerator<Split, void> {
    for (let from = 0, allowed = 1; from < reached.length; allowed = Math.min(MOST_AT_ONCE, 2 * allowed)) {
      let to = from;
      for (let left = allowed; to < reached.length && left > 0; to++) if (reached[to]!.origin.unfold) left--;
      const step = reached.slice(from, from = to);
      await unfold(members, step, request.signal);
      const [first, last] = request.reverse ? [step.at(-1)!, step[0]!] : [step[0]!, step.at(-1)!];
      const blocks = { from: first.place.blocks + 1, to: last.place.blocks + last.facts.blockCount };
      current = await plan({ ...request, blocks: overlap(bounds.blocks, blocks) });
      yield* current.splits;
    }
  }
  return { bounds, splits: splits(), currentFile: () => current.currentFile!() };
}
