import type { Progress } from "@capseek/codec";
import { overlapping } from "@capseek/handlers/s3";
import type { ReadContext } from "../reader.ts";
import { survey } from "../set/survey.ts";
import { surveyAll } from "../set/survey_all.ts";
import type { Surveyed, SurveyTask } from "../set/survey_task.ts";

/** `surveyAll` for objects. Most of the time goes in waiting, so unless workers do it, one thread reads many at once. */
export async function surveyObjects(
  tasks: readonly SurveyTask[],
  { context, signal }: { context: ReadContext; signal: AbortSignal | undefined },
  onDone: (task: SurveyTask, result: Surveyed | undefined) => void,
): Promise<void> {
  const { extensions, options, warn: onWarning } = context;
  if (options.queue !== undefined) return await surveyAll(tasks, { context, signal }, onDone);
  const totalBytes = tasks.reduce((sum, { size }) => sum + size, 0);
  let doneBytes = 0;
  await overlapping(tasks, async (task, signal) => {
    let counted = 0;
    const onProgress = ({ bytes }: Pick<Progress, "bytes">): void => {
      const more = Math.max(0, Math.min(bytes, task.size) - counted);
      counted += more;
      options.onProgress?.({ task: "index", bytes: doneBytes += more, totalBytes });
    };
    onDone(task, await survey(task, { extensions, signal, http: options.http, onWarning, onProgress }));
    onProgress({ bytes: task.size });
  }, { signal: AbortSignal.any([...context.signals, signal].filter((given) => given !== undefined)) });
}
