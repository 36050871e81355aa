import fs from "node:fs";
import { CaptureError, invalid } from "@capseek/codec";
import { atomicSink } from "./atomic_sink.ts";
import { descriptorSink, deviceSink } from "./device_sink.ts";
import { FileSource } from "../source/file_source.ts";
import { fileIdOf } from "../system/file_id.ts";
import { copyAccess } from "./keep_access.ts";
import { checkNotLocked, lock, type Release } from "./lock.ts";
import { isInput, type ReadWatch, readWatches } from "../source/open_inputs.ts";
import { feederOf, writerOf } from "./other_writers.ts";
import { descriptorAt, examine, followLinks, syncFolderOf } from "./output_path.ts";
import { descriptorsOf, refersTo } from "./processes.ts";
import type { FileSinkOptions, Sink } from "./sink.ts";
import { readPieces } from "../source/source.ts";
import { attempt, errnoOf } from "../system/system_error.ts";
import { WritableFile } from "./writable_file.ts";

/** "w" overwrites, "c" refuses a file that exists, "a" appends. */
export type WriteMode = "w" | "c" | "a";

/** The sink for a path that is no file of its own: a pipe, a device, or one of this process's descriptors. */
function specialSink(path: string, mode: WriteMode): Sink | undefined {
  const fd = mode === "a" ? undefined : descriptorAt(followLinks(path));
  const redirected = fd === undefined ? undefined : descriptorSink(path, fd);
  return redirected ?? (examine(path)?.isFile() === false ? deviceSink(path) : undefined);
}

/** Linux also shows what was opened without us, such as the file behind a stream. */
function isReadHere(path: string, stats: fs.BigIntStats): boolean {
  return isInput(fileIdOf(stats, path)) ||
    descriptorsOf("self").some((open) => refersTo(open, { path, stats }, "read"));
}

/** `await using` closes a writer after an error too, which must not put part of a copy in its original's place. */
function unlessReadingFails(sink: Sink): Sink {
  const watch: ReadWatch = { fileId: sink.fileId };
  readWatches.add(watch);
  return {
    ...sink,
    abandon: (reason) => (readWatches.delete(watch), sink.abandon(reason)),
    async close() {
      readWatches.delete(watch);
      const cause = watch.failure ??
        (watch.leftEarly && invalid("A loop over it was left early; to keep a part, give the loop a limit or a range"));
      if (!cause) return await sink.close();
      await sink.abandon(cause);
      const message = `Cannot replace ${sink.name}: reading it failed, so it is left as it was. ${cause.message}`;
      throw new CaptureError(cause instanceof CaptureError ? cause.code : "IO", message, { cause });
    },
  };
}

/**
 * Opens a file to write in place, holding the writers' lock. In mode "w", a file that this process is reading is not
 * emptied under its reader, but replaced on `close`.
 */
export async function openFileSink(path: string, mode: WriteMode, options: FileSinkOptions = {}): Promise<Sink> {
  const special = specialSink(path, mode);
  if (special) return special;
  const action = `${mode === "a" ? "append to" : "create"} ${path}`;
  const before = mode === "c" ? undefined : examine(path);
  if (mode === "w" && before?.size && isReadHere(path, before)) {
    // Renaming would get past a file's being read-only.
    attempt(action, () => fs.closeSync(fs.openSync(path, "r+")));
    return unlessReadingFails(await atomicSink(path, true, options));
  }
  // Others are looked for before this process is a writer itself, but a lock is the better reason to give.
  const refusal = before && !options.ignoreWriters
    ? await writerOf(path, before) ?? (mode === "w" ? feederOf(path, before) : undefined)
    : undefined;
  const newPath = before || mode === "c" ? path : followLinks(path);
  let created = true;
  const fd = attempt(action, () => {
    try {
      return fs.openSync(newPath, "wx+", options.accessOf === undefined ? 0o666 : 0o600);
    } catch (error) {
      if (mode === "c" || errnoOf(error) !== "EEXIST") throw error;
      created = false;
      return fs.openSync(path, "r+");
    }
  });
  const file = new WritableFile(path, fd);
  const sink = file.sinkNamed(path);
  let release: Release | undefined;
  const close = (): void => {
    release?.();
    file.close();
  };
  try {
    release = await lock(file, "write").catch((error: CaptureError) => {
      if (mode === "a" || error.code === "LOCKED") throw error;
      if (!created) checkNotLocked(path, error, options.ignoreWriters);
      return undefined;
    });
    if (refusal) throw refusal;
    if (created && options.accessOf !== undefined) await copyAccess(options.accessOf, fd);
    if (mode === "w") sink.truncate(0);
  } catch (error) {
    close();
    throw error;
  }
  if (created) syncFolderOf(newPath);
  return {
    ...sink,
    existing: mode === "a" ? file : undefined,
    close,
    abandon() {
      if (created && file.identity().size === 0) fs.rmSync(newPath, { force: true });
      close();
    },
  };
}

/** Opens a file that appears whole or not at all. */
export async function openAtomicSink(path: string, overwrite: boolean, options: FileSinkOptions = {}): Promise<Sink> {
  return specialSink(path, "w") ?? await atomicSink(path, overwrite, options);
}

/** Writes a file's bytes to a sink at an offset, syncs them, and removes the file. */
export async function moveBack(path: string, sink: Sink, offset: number): Promise<void> {
  const file = new FileSource(path, fs.openSync(path, "r"));
  try {
    for await (const piece of readPieces(file)) {
      await sink.write(piece, offset);
      offset += piece.length;
    }
  } finally {
    file.close();
  }
  await sink.sync();
  fs.rmSync(path, { force: true });
}
