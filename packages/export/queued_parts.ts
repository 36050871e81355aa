import { CaptureError, type ErrorCode, invalid } from "@capseek/codec";
import { namesMany, pathOf } from "@capseek/handlers";
import { localFileAt, spellingOf } from "@capseek/handlers/folder";
import { namesDomain } from "@capseek/reader";
import { selectionIn } from "./options.ts";
import { exportPart, type PartResult, type PartTask, type PartWorker } from "./part.ts";
import { decodeSelection } from "./plain_selection.ts";
import { provenanceAt } from "./provenance.ts";

/** Failures that another worker, or a later try, may not meet. */
const PASSING: readonly ErrorCode[] = ["IO", "UNAVAILABLE", "LOCKED", "DISK_FULL"];

/** Why no worker can be given these tasks; `undefined` if one can. */
export function obstacleToQueue(tasks: readonly PartTask[]): string | undefined {
  if (tasks.some(({ input }) => pathOf(input) === undefined && !input.startsWith("s3://"))) {
    return "workers read only files and s3:// objects, and an input is a URL";
  }
  return namesDomain(decodeSelection(tasks[0]!.selection))
    ? "each worker might be given other addresses for the name in the filter"
    : undefined;
}

/** A task that means the same in any working folder and time zone, and however often it is done. */
export function forQueue(task: PartTask): PartTask {
  const beside = pathOf(task.index ?? `${task.input}.capseek`);
  return {
    ...task,
    path: spellingOf(task.path),
    // A worker uses an index that is there, and leaves none in its own cache.
    index: beside !== undefined && localFileAt(beside) ? spellingOf(beside) : ":memory:",
    writeIndex: false,
    timeZone: Intl.DateTimeFormat().resolvedOptions().timeZone,
    before: provenanceAt(task.path) ?? null,
  };
}

/** Does a task from a queue. It throws for a failure that is worth another try. */
export async function exportQueuedPart(task: PartTask, worker: PartWorker): Promise<PartResult> {
  if (namesMany(task.input)) throw invalid(`Cannot export ${task.input} as a part: it is not one file`);
  const selection = decodeSelection(task.selection);
  if (Object.keys(selection).length !== Object.keys(selectionIn(selection)).length) {
    throw invalid("Cannot take the job: its selection has settings that are no conditions");
  }
  const result = await exportPart(task, worker);
  if (result.state !== "failed") return result;
  // An earlier try, which was given up for lost, may have put the part in place just now.
  if (result.code === "EXISTS" && !task.before && provenanceAt(task.path)) return await exportPart(task, worker);
  if (PASSING.includes(result.code)) throw new CaptureError(result.code, result.message);
  return result;
}
