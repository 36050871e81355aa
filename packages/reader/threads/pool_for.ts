import { isGranted, type PassTask } from "@capseek/handlers";
import type { Pool, PoolOptions } from "@capseek/parallel";
import type { ReadContext } from "../reader.ts";
import type { Keep } from "../scan/output.ts";
import type { ScanReport, ScanTask } from "../scan/task.ts";
import type { ExamineReport, ExamineTask } from "../set/examine_task.ts";

/** A pool for one kind of work; `undefined` where only the main thread may work, or can. */
export async function poolFor<Name extends keyof TaskHandlers, Task extends Partial<Parameters<TaskHandlers[Name]>[0]>>(
  work: Name,
  tasks: readonly Task[],
  { context, signal, entry: own, ...rest }: Pick<PoolOptions, "common" | "ordered" | "reusesBuffers" | "long"> & {
    /** In place of the usual module. */
    entry?: string;
    context: ReadContext;
    signal: AbortSignal | undefined;
  },
): Promise<Pool<Task, Awaited<ReturnType<TaskHandlers[Name]>>> | undefined> {
  const { extensions, options: { jobs } } = context;
  if (!extensions || jobs === 1 || tasks.length < 2) return undefined;
  try {
    const entry = new URL(own ?? extensions.workerEntry());
    if (!mayLoad(entry)) return undefined;
    const { Pool } = await import("@capseek/parallel");
    return new Pool(tasks, { ...rest, entry, work, jobs, signals: [...context.signals, signal] });
  } catch {
    // In a user's bundle, the threads' entry may not resolve.
    return undefined;
  }
}

/** Deno would stop to ask the user for the right to read our own modules. */
export function mayLoad(path: URL): boolean {
  return path.protocol === "file:" && isGranted({ name: "read", path });
}

/** What a worker can be asked for, by name. */
export type TaskHandlers = {
  examineFile(task: ExamineTask, signal: AbortSignal): Promise<ExamineReport>;
  scan(task: ScanTask, signal: AbortSignal, keep?: Keep): Promise<ScanReport | undefined>;
  decompress(task: PassTask, signal: AbortSignal): Promise<void>;
};
