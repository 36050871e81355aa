/** A test's small file would be finished before a worker thread has started, so this holds the main thread back. */
import { Pool } from "@capseek/parallel";
import { setTimeout as sleep } from "node:timers/promises";
import { Claims } from "../../packages/parallel/claims.ts";

/**
 * Until this is disposed of, the main thread begins a task of an ordered pool only when a worker has taken one of the
 * next two. `resultCount` counts the results of workers that the main thread has been given.
 */
export function eagerThreads(): { resultCount: number } & Disposable {
  const { result } = Pool.prototype;
  const { reach } = Claims.prototype;
  const spy = {
    resultCount: 0,
    [Symbol.dispose](): void {
      Pool.prototype.result = result;
      Claims.prototype.reach = reach;
    },
  };
  // A pool keeps its claims private, but tells them of a task as soon as it is asked for the result.
  const told: { claims?: Claims } = {};
  Claims.prototype.reach = function (at) {
    told.claims = this;
    reach.call(this, at);
  };
  Pool.prototype.result = async function (at) {
    const coming = result.call(this, at);
    const claims = told.claims!;
    const found = await coming;
    if (found !== undefined) spy.resultCount++;
    const areFree = (): boolean => at + 2 < claims.count && !claims.ownerOf(at + 1) && !claims.ownerOf(at + 2);
    while (areFree() && this.isWorking) await sleep(1);
    return found;
  };
  return spy;
}
