import { CaptureError } from "@capseek/codec";
import { bucketAddressOf, pathOf } from "@capseek/handlers";
import { localFileAt, spellingOf } from "@capseek/handlers/files";
import { IN_MEMORY, isInProtectedFolder, pathsBeside } from "@capseek/index";
import type { TaskPool } from "@capseek/parallel";
import { QueuePool } from "@capseek/parallel/queue";
import type { IndexedFile } from "../file/indexed_file.ts";
import type { ReadContext } from "../reader.ts";
import type { ExamineReport, ExamineTask, Indexing } from "../set/examine_task.ts";
import { sharedNameOf, whyUnshared } from "../scan/shared_name.ts";

/** A worker has another working folder. It is also told the index's very path, or it might choose its own cache. */
function forWorker(task: ExamineTask): ExamineTask {
  if (bucketAddressOf(task.path)) return { ...task, index: IN_MEMORY };
  const path = spellingOf(task.path);
  const index = task.index ?? pathsBeside(path)[0]!;
  // A path that is named would be written to even in a folder whose owner has made it read-only.
  const writeIndex = task.writeIndex && (task.index !== undefined || !isInProtectedFolder(index));
  return { ...task, path, writeIndex, index: index === IN_MEMORY ? index : spellingOf(index) };
}

/** Whether a worker has read the file that is here. If not, its entry would describe something else. */
function agrees({ path }: ExamineTask, { examined }: ExamineReport): boolean {
  // The entry of an object says which version it describes.
  if (bucketAddressOf(path)) return examined !== undefined;
  const [here, there] = [localFileAt(path)?.identity, examined?.entry.identity];
  if (here && !there) {
    const message = `Cannot index ${spellingOf(path)}: a worker finds no such file; is its storage shared?`;
    throw new CaptureError("NOT_FOUND", message);
  }
  return here?.size === there?.size && here?.stamp === there?.stamp && here?.file === there?.file;
}

/** The workers on the context's queue as a pool. What one of them saw otherwise than this process does is read here. */
export function examineOnQueue(
  tasks: readonly ExamineTask[],
  { context, signal }: { context: ReadContext; signal: AbortSignal | undefined },
): TaskPool<ExamineTask, ExamineReport> {
  const [queue, signals] = [context.options.queue!, [...context.signals, signal]];
  const pool = new QueuePool<ExamineTask, ExamineReport>(tasks.map(forWorker), { queue, work: "examineFile", signals });
  return {
    async run(work, onDone) {
      const again: number[] = [];
      await pool.run(work, (report, at) => agrees(tasks[at]!, report) ? onDone(report, at) : again.push(at));
      for (const at of again) {
        context.warnOffQueue(`${tasks[at]!.path} is no longer what a worker saw`);
        onDone(await work(tasks[at]!), at);
      }
    },
    close: () => pool.close(),
  };
}

/** Has a worker bring one file's index up to date. Gives how many bytes that read, or why no worker can. */
export async function indexOnQueue(
  file: IndexedFile,
  { rebuild = false, features = [], signal }: Indexing,
): Promise<number | string> {
  const { context } = file.runs;
  const { index, writeIndex } = context.options;
  if (sharedNameOf(file) === undefined) return whyUnshared(file);
  const { path } = file.runs.source;
  if (path === undefined || writeIndex === false || index === IN_MEMORY || pathOf(index ?? path) === undefined) {
    return "a worker can hand over an index only as a file on shared storage";
  }
  if (index === undefined && isInProtectedFolder(pathsBeside(path)[0]!)) {
    return "the capture's folder is read-only, so workers need an --index on shared storage";
  }
  const { size } = await file.runs.source.identity();
  const task = { path, size, index: pathOf(index), writeIndex: true, limits: context.limits, features, rebuild };
  const pool = examineOnQueue([task], { context, signal });
  let scannedBytes = 0;
  // Whatever the worker's index lacks is added when this process takes it up.
  const nothing = (): Promise<ExamineReport> => Promise.resolve({ examined: undefined, warnings: [] });
  await pool.run(nothing, ({ examined, warnings }) => {
    scannedBytes = examined?.scannedBytes ?? 0;
    warnings.forEach((warning) => context.warn(warning));
  }).finally(() => pool.close());
  return scannedBytes;
}
