import type { ReadContext } from "../context.ts";
import type { Request } from "../plan/plan.ts";
import type { Member } from "./member.ts";

/** Threads that look ahead of a scan, so that it can skip the files in which they found nothing. */
export interface Scouts {
  /** Call as the scan comes to a file. True if that is known by now to give no match and no warning. */
  cleared(member: Member): boolean;
  stop(): void;
}

/** Scouts for the files that a request will read, in that order; `undefined` where they would not pay. */
export function scoutsFor(
  members: readonly Member[],
  request: Request,
  context: ReadContext,
): Promise<Scouts> | undefined {
  if (!request.content || members.length < 2 || context.options.jobs === 1) return undefined;
  return context.extensions?.scouts?.(members, request, context);
}
