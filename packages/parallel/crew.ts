import { Pool, type PoolOptions } from "./pool.ts";

/** Whoever shares a list of tasks: threads of this process, or the workers on a queue. Close it when done. */
export interface Crew<Task, Result> {
  /** Has every task done. `work` does one on the main thread, should that take part. Results come in no fixed order. */
  run(work: (task: Task) => Promise<Result>, onDone: (result: Result, at: number) => void): Promise<void>;
  /** Stops the work that is left. */
  close(): Promise<void>;
}

/** The workers on `queue` if there is one, and otherwise threads. */
export async function crewFor<Task, Result>(
  tasks: readonly Task[],
  options: PoolOptions & { queue?: string; onLost?: (at: number) => void },
): Promise<Crew<Task, Result>> {
  const { queue } = options;
  if (queue === undefined) return new Pool(tasks, options);
  const { QueuePool } = await import("./queue/mod.ts");
  return new QueuePool<Task, Result>(tasks, { ...options, queue });
}
