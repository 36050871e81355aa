import { Pool, type PoolOptions, type TaskPool } from "./pool.ts";

/** The workers on `queue` if there is one, and otherwise threads. */
export async function openPool<Task, Result>(
  tasks: readonly Task[],
  options: PoolOptions & { queue?: string; onLost?: (at: number) => void },
): Promise<TaskPool<Task, Result>> {
  const { queue } = options;
  if (queue === undefined) return new Pool(tasks, options);
  const { QueuePool } = await import("./queue/mod.ts");
  return new QueuePool<Task, Result>(tasks, { ...options, queue });
}
