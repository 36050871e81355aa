/** What a worker on a queue runs. */
import { exportQueuedPart, type PartTask } from "@capseek/export";
import { AllowedPaths, is, serveQueue } from "@capseek/parallel/queue";
import { LIMITS, readerQueueHandlers } from "@capseek/reader/queue";
import { TABLE_NAMES } from "@capseek/schema";
import { EXTENSIONS } from "../extensions.ts";
import type { WorkerOptions } from "./worker_options.ts";

const { count, flag, oneOf, optional, record, text } = is;

const PART = record({
  ...{ input: text, table: oneOf("packets", ...TABLE_NAMES), selection: text, path: text, timeZone: text },
  ...{ overwrite: optional(flag), ignoreWriters: optional(flag), limits: optional(LIMITS) },
  ...{ index: text, writeIndex: oneOf(false), stamp: optional(text), allowDamage: optional(flag) },
  rowGroupSize: optional(count),
  before: is.either(
    oneOf(null),
    record({
      file: text,
      stamp: optional(text),
      firstNs: optional(text),
      recipe: text,
      rowCount: count,
      revision: optional(count),
    }),
  ),
});

/** Serves every kind of task. */
export async function work(options: WorkerOptions): Promise<void> {
  const allowed = new AllowedPaths(options.allow);
  const part = (task: PartTask, signal: AbortSignal): Promise<unknown> => {
    allowed.checkInput(task.input);
    allowed.checkPath(task.path);
    if (task.index !== ":memory:") allowed.checkIndex(task.index!);
    return exportQueuedPart(task, { extensions: EXTENSIONS, signal });
  };
  await serveQueue({ ...readerQueueHandlers(EXTENSIONS, allowed), part: { shape: PART, run: part } }, options);
}
