/**
 * A placeholder is a member that stands for a shard of a published catalogue: captures that follow each other in time, whose
 * rows have not been fetched. It has their sums, so every number in the set is the same before and after expanding.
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
import { described, type ExaminedFile, type Member, numbered, type ObjectOrigin } from "../set/member.ts";
import { routeThrough } from "../set/set_plan.ts";

/** The most placeholders that a walk expands in one step. It begins with one, since it may end at its first packet. */
const MOST_AT_ONCE = 64;

/** An object that a published catalogue describes. */
export function examinedFileOf(catalogue: PublishedCatalogue, row: PublishedRow): ExaminedFile<ObjectOrigin> {
  const { entry, name } = row;
  const input = catalogue.prefix + name;
  const hasIndex = entry.identity.size >= PUBLISHED_INDEX_BYTES;
  const index = hasIndex ? indexAddress(catalogue.prefix, input, entry.identity) : IN_MEMORY;
  return {
    entry,
    origin: { input, object: { index, writeIndex: false, digest: (feature) => catalogue.digestOf(row, feature) } },
  };
}

const placeholders = new WeakMap<Shard, ExaminedFile>();

/** A placeholder for each shard, or its objects where one of the `others` has to be numbered between them. */
export async function placeholdersAmong(
  others: readonly ExaminedFile[],
  { catalogue, unloaded }: { catalogue: PublishedCatalogue; unloaded: readonly Shard[] },
): Promise<ExaminedFile[]> {
  const starts = others.flatMap(({ entry: { facts } }) => "blockCount" in facts ? facts.earliestNs ?? [] : [])
    .map(BigInt).sort((a, b) => Number(a - b));
  const examinedFilesIn = async (shard: Shard): Promise<ExaminedFile[]> =>
    (await catalogue.rowsOf([shard]))[0]!.map((row) => examinedFileOf(catalogue, row));
  let next = 0;
  const found = await overlapping(unloaded, async (shard) => {
    const { facts, lastStartNs } = shard.totals!;
    while (next < starts.length && starts[next]! < BigInt(facts.earliestNs!)) next++;
    if (next < starts.length && starts[next]! <= BigInt(lastStartNs)) return await examinedFilesIn(shard);
    const entry = { identity: { size: facts.length, stamp: "", file: "" }, facts, details: "", hasDigest: true };
    // A set knows that a listing is the same as the last by its entries.
    if (!placeholders.has(shard)) {
      placeholders.set(shard, {
        entry,
        origin: { input: catalogue.prefix, expand: () => examinedFilesIn(shard) },
      });
    }
    return [placeholders.get(shard)!];
  });
  return found.flat();
}

/** Puts in the place of each placeholder among `wanted` the members that it stands for. */
export async function expand(members: Member[], wanted: readonly Member[], signal?: AbortSignal): Promise<void> {
  const expanded = new Map(
    await overlapping(wanted.filter(({ origin }) => origin.expand), async (placeholder) => {
      return [placeholder, numbered((await placeholder.origin.expand!()).map(described), placeholder)] as const;
    }, { signal }),
  );
  if (expanded.size === 0) return;
  // Those before the first placeholder stay where they are. An overlapping call may have replaced it already.
  const first = members.findIndex((member) => expanded.has(member));
  for (const member of first < 0 ? [] : members.splice(first)) {
    for (const object of expanded.get(member) ?? [member]) members.push(object);
  }
}

/** A plan that expands members as it comes to them. `plan` is only given requests that reach no placeholder. */
export async function expandingPlan(
  members: Member[],
  request: Request,
  plan: (request: Request) => PlanWithFiles | Promise<PlanWithFiles>,
): Promise<PlanWithFiles> {
  const { bounds, shares, damage } = routeThrough(members, request);
  const reached = shares.map(({ member }) => member);
  // Damage is thrown at the end of a plan, so one that meets any is not made in steps.
  if (damage || !reached.some(({ origin }) => origin.expand)) {
    await expand(members, reached, request.signal);
    return await plan(request);
  }
  let current: PlanWithFiles;
  async function* splits(): AsyncGenerator<Split, void> {
    for (let from = 0, allowed = 1; from < reached.length; allowed = Math.min(MOST_AT_ONCE, 2 * allowed)) {
      let to = from;
      for (let left = allowed; to < reached.length && left > 0; to++) if (reached[to]!.origin.expand) left--;
      const step = reached.slice(from, from = to);
      await expand(members, step, request.signal);
      const [first, last] = request.reverse ? [step.at(-1)!, step[0]!] : [step[0]!, step.at(-1)!];
      const blocks = { from: first.place.blocks + 1, to: last.place.blocks + last.facts.blockCount };
      current = await plan({ ...request, blocks: overlap(bounds.blocks, blocks) });
      yield* current.splits;
    }
  }
  return { bounds, splits: splits(), currentFile: () => current.currentFile!() };
}
