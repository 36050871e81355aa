import { EventLoopYielder } from "@capseek/handlers";
import { type FeatureSpec, type Segment, SMALL_CAPTURE_BYTES } from "@capseek/index";
import { hasNoted } from "@capseek/index/catalogue";
import type { StoredSegmentOptions } from "../reader.ts";
import type { Member } from "./member.ts";
import { routeThrough } from "./set_plan.ts";
import type { SetAccess } from "./open_members.ts";

/** Looking into a file's index costs about as much as scanning this much. */
const INDEX_COST_BYTES = 2 ** 20;

/** Whether all of a feature's segments cost less than the packets. A small file has no index, and is read for them. */
export function indexesSaveReading(members: readonly Member[], feature: FeatureSpec): boolean {
  return members.reduce((sum, member) => sum + (hasInIndex(member, feature) ? 1 : -1) * member.facts.length, 0) > 0;
}

function hasInIndex({ entry }: Member, feature: FeatureSpec): boolean {
  return hasNoted(entry, feature) && entry.identity.size >= SMALL_CAPTURE_BYTES;
}

/** A feature's segments in the files that their digests do not rule out; `undefined` if the catalogue is of no help. */
export async function segmentsByDigest(
  set: SetAccess,
  segmentsOf: (members: readonly Member[]) => AsyncIterable<Segment>,
  { feature, rulesOut, onRuledOut, window, signal }: StoredSegmentOptions & { feature: FeatureSpec },
): Promise<AsyncIterable<Segment> | undefined> {
  const members = set.members.filter(({ facts }) => facts.packetCount > 0), eventLoop = new EventLoopYielder(signal);
  if (!members.some(({ entry }) => hasNoted(entry, feature))) return undefined;
  const digestIfRuledOut = async (member: Member): Promise<Uint8Array | undefined> => {
    await eventLoop.yieldIfDue();
    const digest = hasNoted(member.entry, feature) ? await set.digestOf(member, feature) : undefined;
    return digest && rulesOut?.(digest) ? digest : undefined;
  };
  // What is wanted of a conversation in the window may be in any other file. If many of those are not ruled out, it is
  // cheaper to read the window, and then only the files that share its conversations.
  const inWindow = new Set(routeThrough(set.members, await window?.() ?? {}).shares.map(({ member }) => member));
  let spareBytes = [...inWindow].reduce((sum, { facts }) => sum + facts.length, 0);
  for (const member of members) {
    if (inWindow.has(member) || await digestIfRuledOut(member)) continue;
    if ((spareBytes -= hasInIndex(member, feature) ? INDEX_COST_BYTES : member.facts.length) < 0) return undefined;
  }
  return (async function* (): AsyncGenerator<Segment, void> {
    const waiting: Member[] = [];
    for (const member of members) {
      const digest = await digestIfRuledOut(member);
      if (!digest) waiting.push(member);
      else {
        if (waiting.length > 0) yield* segmentsOf(waiting.splice(0));
        onRuledOut?.(digest);
      }
    }
    if (waiting.length > 0) yield* segmentsOf(waiting);
  })();
}
