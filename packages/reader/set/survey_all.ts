import type { Progress, Warning } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import type { ReadContext } from "../reader.ts";
import { poolFor } from "../threads/pool_for.ts";
import { survey } from "./survey.ts";
import type { Surveyed, SurveyReport, SurveyTask } from "./survey_task.ts";

/** Reads the files that the catalogue lacks. `onDone` hears of each, in any order, and of one that is gone without a result. */
export async function surveyAll(
  tasks: readonly SurveyTask[],
  { context, signal }: { context: ReadContext; signal: AbortSignal | undefined },
  onDone: (task: SurveyTask, result: Surveyed | undefined) => void,
): Promise<void> {
  const { onProgress } = context.options;
  const totalBytes = tasks.reduce((sum, { size }) => sum + size, 0);
  const signals = [...context.signals, signal].filter((given) => given !== undefined);
  const common = { extensions: context.extensions, signal: AbortSignal.any(signals), onWarning: context.warn };
  let doneBytes = 0;
  const surveyHere = async (task: SurveyTask): Promise<SurveyReport> => {
    const report = ({ bytes }: Progress): void =>
      onProgress?.({ task: "index", bytes: doneBytes + Math.min(bytes, task.size), totalBytes });
    const jobs = pool ? 1 : context.options.jobs;
    return { surveyed: await survey(task, { ...common, jobs, onProgress: report }), warnings: [] };
  };
  // The workers' warnings are told last, and in the order of their files, as one thread would come to them.
  const held: (readonly Warning[])[] = [];
  const finish = ({ surveyed, warnings }: SurveyReport, at: number): void => {
    held[at] = warnings;
    onDone(tasks[at]!, surveyed);
    doneBytes += tasks[at]!.size;
    onProgress?.({ task: "index", bytes: doneBytes, totalBytes });
  };
  const pool = context.options.queue !== undefined && tasks.length > 0
    ? (await import("../queue/mod.ts")).surveyOnQueue(tasks, { context, signal })
    : await poolFor("survey", tasks, { context, signal });
  if (pool) {
    await pool.run(surveyHere, finish).finally(() => pool.close());
    return held.flat().forEach((warning) => context.warn(warning));
  }
  const eventLoop = new EventLoopYielder(common.signal);
  for (const [at, task] of tasks.entries()) {
    finish(await surveyHere(task), at);
    await eventLoop.yieldIfDue();
  }
}
