import type { Progress } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import type { ReadContext } from "../context.ts";
import { survey, type Surveyed, type SurveyTask } from "./survey.ts";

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
  const eventLoop = new EventLoopYielder(common.signal);
  let doneBytes = 0;
  for (const task of tasks) {
    const report = ({ bytes }: Progress): void =>
      onProgress?.({ task: "index", bytes: doneBytes + Math.min(bytes, task.size), totalBytes });
    onDone(task, await survey(task, { ...common, onProgress: report }));
    doneBytes += task.size;
    await eventLoop.yieldIfDue();
  }
}
