import type { Progress, Warning } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import type { ReadContext } from "../reader.ts";
import { poolFor } from "../threads/pool_for.ts";
import { examineFile } from "./examine.ts";
import type { ExamineReport, ExamineResult, ExamineTask } from "./examine_task.ts";

/** Reads the files that the catalogue lacks. `onDone` hears of each, in any order, and of one that is gone without a result. */
export async function examineAll(
  tasks: readonly ExamineTask[],
  { context, signal }: { context: ReadContext; signal: AbortSignal | undefined },
  onDone: (task: ExamineTask, result: ExamineResult | undefined) => void,
): Promise<void> {
  const { onProgress } = context.options;
  const totalBytes = tasks.reduce((sum, { size }) => sum + size, 0);
  const signals = [...context.signals, signal].filter((given) => given !== undefined);
  const common = { extensions: context.extensions, signal: AbortSignal.any(signals), onWarning: context.warn };
  let doneBytes = 0;
  const examineHere = async (task: ExamineTask): Promise<ExamineReport> => {
    const report = ({ bytes }: Progress): void =>
      onProgress?.({ task: "index", bytes: doneBytes + Math.min(bytes, task.size), totalBytes });
    const jobs = pool ? 1 : context.options.jobs;
    return { examined: await examineFile(task, { ...common, jobs, onProgress: report }), warnings: [] };
  };
  // The workers' warnings are told last, and in the order of their files, as one thread would come to them.
  const held: (readonly Warning[])[] = [];
  const finish = ({ examined, warnings }: ExamineReport, at: number): void => {
    held[at] = warnings;
    onDone(tasks[at]!, examined);
    doneBytes += tasks[at]!.size;
    onProgress?.({ task: "index", bytes: doneBytes, totalBytes });
  };
  const pool = context.options.queue !== undefined && tasks.length > 0
    ? (await import("../queue/mod.ts")).examineOnQueue(tasks, { context, signal })
    : await poolFor("examineFile", tasks, { context, signal });
  if (pool) {
    await pool.run(examineHere, finish).finally(() => pool.close());
    return held.flat().forEach((warning) => context.warn(warning));
  }
  const eventLoop = new EventLoopYielder(common.signal);
  for (const [at, task] of tasks.entries()) {
    finish(await examineHere(task), at);
    await eventLoop.yieldIfDue();
  }
}
