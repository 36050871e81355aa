import type { Progress } from "@capseek/codec";
import { overlapping } from "@capseek/handlers/s3";
import type { ReadContext } from "../reader.ts";
import { examineFile } from "../set/examine.ts";
import { examineAll } from "../set/examine_all.ts";
import type { ExamineResult, ExamineTask } from "../set/examine_task.ts";

/** `examineAll` for objects. Most of the time goes in waiting, so unless workers do it, one thread reads many at once. */
export async function examineObjects(
  tasks: readonly ExamineTask[],
  { context, signal }: { context: ReadContext; signal: AbortSignal | undefined },
  onDone: (task: ExamineTask, result: ExamineResult | undefined) => void,
): Promise<void> {
  const { extensions, options, warn: onWarning } = context;
  if (options.queue !== undefined) return await examineAll(tasks, { context, signal }, onDone);
  const totalBytes = tasks.reduce((sum, { size }) => sum + size, 0);
  let doneBytes = 0;
  await overlapping(tasks, async (task, signal) => {
    let counted = 0;
    const onProgress = ({ bytes }: Pick<Progress, "bytes">): void => {
      const more = Math.max(0, Math.min(bytes, task.size) - counted);
      counted += more;
      options.onProgress?.({ task: "index", bytes: doneBytes += more, totalBytes });
    };
    onDone(task, await examineFile(task, { extensions, signal, http: options.http, onWarning, onProgress }));
    onProgress({ bytes: task.size });
  }, { signal: AbortSignal.any([...context.signals, signal].filter((given) => given !== undefined)) });
}
