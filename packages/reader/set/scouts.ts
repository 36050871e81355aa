import { localFileAt } from "@capseek/handlers/files";
import { describes } from "@capseek/index/catalogue";
import type { ReadContext } from "../context.ts";
import type { Request } from "../plan/plan.ts";
import { namesDomain } from "../select/selection.ts";
import { poolFor } from "../threads/pool_for.ts";
import type { Member } from "./member.ts";

/** Threads that look ahead of a scan, so that it can skip the files in which they found nothing. */
export interface Scouts {
  /** Call as the scan comes to a file. True if that is known by now to give no match and no warning. */
  cleared(member: Member): boolean;
  /** Resolves once they have closed their files. */
  stop(): Promise<void>;
}

/** Scouts for the files that a request will read, in that order; `undefined` where there can be none. */
export async function scoutsFor(
  members: readonly Member[],
  { content, signal }: Request,
  context: ReadContext,
): Promise<Scouts | undefined> {
  if (!content || namesDomain(content)) return undefined;
  const { limits } = context;
  const sound = members.filter(({ origin, facts }) => origin.local && !facts.stop && facts.warnings.length === 0);
  const tasks = sound.map(({ place, facts }) => ({
    path: place.file,
    packetCount: facts.packetCount,
    content,
    limits,
  }));
  const pool = await poolFor("scout", tasks, { context, signal });
  if (!pool) return undefined;
  const places = new Map(sound.map((member, at) => [member, at]));
  return {
    cleared: (member) => places.has(member) && pool.reach(places.get(member)!) === true && isUnchanged(member),
    stop: () => pool.close(),
  };
}

/** If a file has changed since it was listed, a scout may have read something else, and the scan has to say so. */
function isUnchanged({ place, entry }: Member): boolean {
  const now = localFileAt(place.file);
  return now !== undefined && describes(entry, now.identity);
}
