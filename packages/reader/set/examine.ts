import { CaptureError, type WarningListener } from "@capseek/codec";
import { bucketAddressOf, openStored, readBytes, sleep } from "@capseek/handlers";
import { localFileAt } from "@capseek/handlers/files";
import { IN_MEMORY } from "@capseek/index";
import { type CaptureFile, openFile } from "../file/capture_file.ts";
import { examineOpen, type ExamineOptions, examineUnopened } from "./examine_open.ts";
import type { ExamineResult, ExamineTask } from "./examine_task.ts";

/** A file's times advance in steps of up to this much, so a write within the same step would leave no trace. */
const CLOCK_STEP_MS = 10;

/** Reads one local file or object for the catalogue; `undefined` if it is gone. */
export async function examineFile(
  task: ExamineTask,
  examineOptions: ExamineOptions,
): Promise<ExamineResult | undefined> {
  const { path, index, writeIndex, limits } = task;
  const { signal, onProgress, jobs, extensions } = examineOptions;
  // What the entry keeps is told by whoever uses it.
  const onWarning: WarningListener = (warning) => {
    if (warning.code === "INDEX_LOCATION" || warning.code === "PERMISSIONS") examineOptions.onWarning?.(warning);
  };
  if (bucketAddressOf(path)) {
    return await (await import("../bucket/object_file.ts")).examineObject(task, { ...examineOptions, onWarning });
  }
  for (let attempts = 1;; attempts++) {
    const local = localFileAt(path);
    if (!local) return undefined;
    if (Math.abs(Date.now() - local.modifiedMs) < CLOCK_STEP_MS) await sleep(CLOCK_STEP_MS, signal);
    let file: CaptureFile | undefined;
    try {
      file = await openFile(
        path,
        { index, writeIndex, limits, jobs, signal, onProgress, onWarning, named: true },
        extensions,
      );
      return await examineOpen(file, { ...task, identity: local.identity, stored: index !== IN_MEMORY });
    } catch (error) {
      if (!(error instanceof CaptureError)) throw error;
      if (error.code === "NOT_FOUND" && !localFileAt(path)) return undefined;
      if (error.code === "CHANGED" && attempts < 4) continue;
      if (file) throw error;
      return await examineUnopened({ path, identity: local.identity, head: () => firstBytesOf(path) }, error);
    } finally {
      await file?.close();
    }
  }
}

async function firstBytesOf(path: string): Promise<Uint8Array> {
  const source = await openStored(path);
  try {
    return await readBytes(source, 0, 100);
  } finally {
    await source.close();
  }
}
