import { CaptureError, onceEach, someOf } from "@capseek/codec";
import { EventLoopYielder, type Inputs, pathOf } from "@capseek/handlers";
import { localFileAt, makeFolder, removeUnfinished } from "@capseek/handlers/folder";
import { openPool } from "@capseek/parallel";
import type { Capture, Extensions } from "@capseek/reader";
import { leftoversIn, NAMED_FILES } from "./leftovers.ts";
import type { ExportedPart, ExportOptions, ExportReport } from "./options.ts";
import { exportPart, type PartResult, type PartTask } from "./part.ts";
import { partTasks } from "./part_tasks.ts";
import { recipeOf, revisionOf } from "./provenance.ts";
import { forQueue, obstacleToQueue } from "./queued_parts.ts";

/** Gives each input file an up-to-date part in a folder. A file that fails does not keep the others from theirs. */
export async function exportFolder(
  input: Inputs | Capture<unknown>,
  folder: string,
  options: ExportOptions & Pick<PartTask, "table">,
  { extensions, workerEntry }: { extensions: Extensions; workerEntry(): string },
): Promise<ExportReport> {
  const { signal, onProgress, http, plugins, jobs = 1 } = options;
  const warn = onceEach(options.onWarning);
  const { tasks, afterMove } = await partTasks(input, folder, options, extensions);
  const obstacle = options.queue === undefined ? undefined : obstacleToQueue(tasks);
  if (obstacle) warn({ code: "QUEUE", message: `Working here, not on the queue: ${obstacle}` });
  const queue = obstacle ? undefined : options.queue;
  const removeIfEmpty = makeFolder(folder);
  const results: (PartResult | undefined)[] = tasks.map(() => undefined);
  const work = (task: PartTask) => exportPart(task, { extensions, signal, onProgress, http, plugins });
  const tell = (result: PartResult | undefined): void => result?.warnings.forEach((warning) => warn(warning));
  let toldCount = 0;
  const onDone = (result: PartResult, at: number): void => {
    results[at] = result;
    // Warnings are told in the order of their files, as one thread would come to them.
    for (; results[toldCount]; toldCount++) tell(results[toldCount]);
  };
  const lost = new Set<string>();
  let parts: ExportedPart[];
  try {
    // Only this thread has the settings for URLs. Each thread holds a row group, so none is started unasked.
    if (queue !== undefined || (jobs > 1 && tasks.every(({ input }) => pathOf(input) !== undefined))) {
      const pool = await openPool<PartTask, PartResult>(queue === undefined ? tasks : tasks.map(forQueue), {
        queue,
        onLost: (at) => lost.add(tasks[at]!.path),
        entry: new URL(workerEntry()),
        work: "part",
        jobs,
        signals: [signal],
      });
      await pool.run(work, onDone).finally(() => pool.close());
    } else {
      const eventLoop = new EventLoopYielder(signal);
      for (const [at, task] of tasks.entries()) {
        await eventLoop.yieldIfDue();
        onDone(await work(task), at);
      }
    }
    for (const [at, result] of results.entries()) {
      const { input } = tasks[at]!;
      if (result?.state !== "failed" || result.code !== "NOT_FOUND" || !pathOf(input) || localFileAt(input)) continue;
      const moved = await afterMove(at);
      tell(results[at] = moved && await work(tasks[at] = moved));
    }
  } finally {
    lost.forEach(removeUnfinished);
    results.slice(toldCount).forEach(tell);
    parts = results.flatMap((result, at) =>
      result && result.state !== "failed"
        ? [{ path: tasks[at]!.path, file: result.file, state: result.state, rowCount: result.rowCount }]
        : []
    );
    const [revision, recipe] = [await revisionOf(options.table), await recipeOf(tasks[0]!)];
    parts.push(...leftoversIn(folder, { done: parts, revision, recipe, warn }));
    removeIfEmpty();
  }

  const failures = results.flatMap((result) => result?.state === "failed" ? [result] : []);
  if (failures.length > 0) {
    const what = `${failures.length} of ${tasks.length} files`;
    const reasons = someOf(failures.map((it) => it.message), NAMED_FILES);
    throw new CaptureError(failures[0]!.code, `Cannot export ${what}: ${reasons}`);
  }
  if (parts.every(({ state, rowCount }) => state === "stale" || rowCount === 0)) {
    warn({ code: "NO_MATCH", message: "Nothing matches in any file, so the parts have no rows" });
  }
  const written = parts.filter(({ state }) => state === "new" || state === "replaced");
  return { rowCount: written.reduce((sum, { rowCount }) => sum + rowCount, 0), parts };
}
