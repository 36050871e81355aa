import { localFileAt } from "@capseek/handlers/files";
import { describes } from "@capseek/index/catalogue";
import type { Request } from "../plan/plan.ts";
import type { ReadContext } from "../reader.ts";
import type { RunMatches } from "../scan/finds.ts";
import { namesDomain } from "../select/selection.ts";
import { poolFor } from "../threads/pool_for.ts";
import type { Member } from "./member.ts";

/** Threads that look ahead of a scan, so that it can skip the files in which they found nothing. */
export interface Probes {
  /** Call as the scan comes to a file. True if that is known by now to give no match and no warning. */
  cleared(member: Member): boolean;
  /** Resolves once they have closed their files. */
  stop(): Promise<void>;
}

/** Probes for the files that a request will read, in that order; `undefined` where there can be none. */
export async function probesFor(
  members: readonly Member[],
  { content, signal }: Request,
  context: ReadContext,
): Promise<Probes | undefined> {
  if (!content || namesDomain(content)) return undefined;
  const sound = members.filter(({ origin, facts }) => origin.local && !facts.stop && facts.warnings.length === 0);
  const job = { name: "match", query: content, untilFirst: true } as const;
  const common = { ranges: [{ from: 0 }], job, limits: context.limits };
  const pool = await poolFor("scan", sound.map(({ place }) => ({ input: place.file })), { context, signal, common });
  if (!pool) return undefined;
  const places = new Map(sound.map((member, at) => [member, at]));
  return {
    cleared(member) {
      const report = places.has(member) ? pool.reach(places.get(member)!) : undefined;
      return report !== undefined && (report.rest as RunMatches[]).length === 0 && isUnchanged(member) &&
        report.runs.reduce((sum, [, , packetCount]) => sum + packetCount, 0) === member.facts.packetCount;
    },
    stop: () => pool.close(),
  };
}

/** If a file has changed since it was listed, a probe may have read something else, and the scan has to say so. */
function isUnchanged({ place, entry }: Member): boolean {
  const now = localFileAt(place.file);
  return now !== undefined && describes(entry, now.identity);
}
