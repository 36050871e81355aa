/** The identity of the file behind each input that this process has open. */
const fileIds = new WeakMap<object, unknown>();

/** How many inputs have each file open. Callbacks are their own identity, and must not be kept alive by this. */
const byName = new Map<string, number>();
const byObject = new WeakMap<object, number>();

function countOf(fileId: unknown): number {
  return (typeof fileId === "string" ? byName.get(fileId) : byObject.get(fileId as object)) ?? 0;
}

function setCount(fileId: unknown, count: number): void {
  if (typeof fileId !== "string") byObject.set(fileId as object, count);
  else if (count > 0) byName.set(fileId, count);
  else byName.delete(fileId);
}

/** Records that `reader` has a file open, so that no writer in this process empties it. */
export function noteInput(reader: object, fileId: unknown): void {
  fileIds.set(reader, fileId);
  setCount(fileId, countOf(fileId) + 1);
}

/** Undoes `noteInput`, if it was called for `reader`. */
export function forgetInput(reader: object): void {
  const fileId = fileIds.get(reader);
  if (fileIds.delete(reader)) setCount(fileId, countOf(fileId) - 1);
}

/** Whether a file is open as an input, under any name. */
export function isInput(fileId: unknown): boolean {
  return countOf(fileId) > 0;
}

/** A writer's interest in whether reading the file that it is to replace has failed. */
export interface ReadWatch {
  readonly fileId: unknown;
  failure?: Error;
  /** Whether the latest walk through the file was left before its end. */
  leftEarly?: boolean;
}

/** The writers that are to replace a file that this process is reading. */
export const readWatches: Set<ReadWatch> = new Set();

/** Tells any writer that would replace a file that the file could not be read through. Returns `error`. */
export function noteReadFailure(fileId: unknown, error: Error): Error {
  for (const watch of readWatches) if (watch.fileId === fileId) watch.failure ??= error;
  return error;
}

/** Tells any writer that would replace a file whether a walk through the file has come to its end, or was left. */
export function noteWalkEnd(fileId: unknown, finished: boolean): void {
  for (const watch of readWatches) if (watch.fileId === fileId) watch.leftEarly = !finished;
}
