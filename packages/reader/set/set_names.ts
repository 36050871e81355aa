import { EventLoopYielder, type MaybePromise } from "@capseek/handlers";
import { type Segment, SMALL_CAPTURE_BYTES } from "@capseek/index";
import { type DigestKind, hasNames } from "@capseek/index/catalogue";
import type { StoredSegmentOptions } from "../reader.ts";
import type { Member } from "./member.ts";
import { routeThrough } from "./set_plan.ts";

/** Looking into a file's index costs about as much as scanning this much. */
const INDEX_COST_BYTES = 2 ** 20;

/** The segments of the name index in the files that may have a name; `undefined` if the catalogue is of no help. */
export async function storedNames(
  set: {
    readonly members: readonly Member[];
    digestOf(member: Member, kind: DigestKind): MaybePromise<Uint8Array | undefined>;
  },
  segmentsOf: (members: readonly Member[]) => AsyncIterable<Segment>,
  { rulesOut, onRuledOut, window, signal }: StoredSegmentOptions,
): Promise<AsyncIterable<Segment> | undefined> {
  const members = set.members.filter(({ facts }) => facts.packetCount > 0), eventLoop = new EventLoopYielder(signal);
  if (!members.some(({ entry }) => hasNames(entry))) return undefined;
  const digestIfRuledOut = async (member: Member): Promise<Uint8Array | undefined> => {
    await eventLoop.yieldIfDue();
    const digest = hasNames(member.entry) ? await set.digestOf(member, "nameDigest") : undefined;
    return digest && rulesOut(digest) ? digest : undefined;
  };
  // A conversation in the window may have had its name in any other file. If many have that name, it is cheaper to read
  // the window, and then only the files that share its flows.
  const inWindow = new Set(routeThrough(set.members, await window?.() ?? {}).shares.map(({ member }) => member));
  let spareBytes = [...inWindow].reduce((sum, { facts }) => sum + facts.length, 0);
  for (const member of members) {
    if (inWindow.has(member) || await digestIfRuledOut(member)) continue;
    const isLookedUp = hasNames(member.entry) && member.entry.identity.size >= SMALL_CAPTURE_BYTES;
    if ((spareBytes -= isLookedUp ? INDEX_COST_BYTES : member.facts.length) < 0) return undefined;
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
