import fs from "node:fs";
import { basename, dirname, join } from "node:path";
import type { CaptureError, WarningListener } from "@capseek/codec";
import { fileIdOf, FileSource } from "./file_source.ts";
import { lockForWriting } from "./lock.ts";
import type { Sink } from "./sink.ts";
import { readPieces } from "./source.ts";
import { attempt, errnoOf, systemError } from "./system_error.ts";

/** "w" overwrites, "c" refuses a file that exists, "a" appends. */
export type WriteMode = "w" | "c" | "a";

/** How a local file is opened for writing. */
export interface FileSinkOptions {
  /** Go on although another process has the file open for writing. */
  readonly ignoreWriters?: boolean;
  readonly onWarning?: WarningListener;
}

/** Writes all of `bytes` at an offset, or for `null` at the current position. */
export function writeAll(name: string, fd: number, bytes: Uint8Array, offset: number | null): void {
  let done = 0;
  try {
    while (done < bytes.length) {
      done += fs.writeSync(fd, bytes, done, bytes.length - done, offset === null ? null : offset + done);
    }
  } catch (error) {
    throw systemError(`write ${name}`, error, offset === null ? undefined : offset + done);
  }
}

/** A new name is durable only once its folder is. Not every system can sync a folder, and Deno may not be let in. */
function syncFolderOf(path: string): void {
  let fd: number | undefined;
  try {
    fs.fsyncSync(fd = fs.openSync(dirname(path), "r"));
  } catch {
    // The file's own bytes are synced either way.
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

function sinkOver(name: string, file: FileSource): Omit<Sink, "close" | "abandon"> {
  return {
    name,
    seekable: true,
    fileId: file.fileId,
    write: (bytes, offset) => writeAll(name, file.fd, bytes, offset),
    truncate: (length) => attempt(`cut ${name}`, () => fs.ftruncateSync(file.fd, length)),
    sync: () => attempt(`sync ${name}`, () => fs.fdatasyncSync(file.fd)),
  };
}

/** What is at a path that is about to be written. Throws for a folder. */
function examine(path: string): fs.BigIntStats | undefined {
  const stats = attempt(`write ${path}`, () => fs.statSync(path, { bigint: true, throwIfNoEntry: false }));
  if (stats?.isDirectory()) throw systemError(`write ${path}`, { code: "EISDIR" });
  return stats;
}

/** A pipe or a device, written in order. */
function deviceSink(path: string): Sink {
  const fd = attempt(`open ${path}`, () => fs.openSync(path, "w"));
  const close = (): void => attempt(`close ${path}`, () => fs.closeSync(fd));
  const write = (bytes: Uint8Array): void => writeAll(path, fd, bytes, null);
  return { name: path, seekable: false, write, sync() {}, close, abandon: close };
}

/** Opens a file to write in place, holding the writers' lock. */
export async function openFileSink(path: string, mode: WriteMode, _options: FileSinkOptions = {}): Promise<Sink> {
  if (examine(path)?.isFile() === false) return deviceSink(path);
  let created = true;
  const fd = attempt(`${mode === "a" ? "append to" : "create"} ${path}`, () => {
    try {
      return fs.openSync(path, "wx+");
    } catch (error) {
      if (mode === "c" || errnoOf(error) !== "EEXIST") throw error;
      created = false;
      return fs.openSync(path, "r+");
    }
  });
  const file = new FileSource(path, fd);
  const release = await lockForWriting(file).catch((error: CaptureError) => {
    // Only an append could harm what is there, so only an append insists.
    if (error.code === "UNAVAILABLE" && mode !== "a") return () => {};
    file.close();
    throw error;
  });
  const sink = sinkOver(path, file);
  if (mode === "w") sink.truncate!(0);
  if (created) syncFolderOf(path);
  const close = (): void => {
    release();
    file.close();
  };
  return {
    ...sink,
    existing: mode === "a" ? file : undefined,
    close,
    abandon() {
      if (created && file.identity().size === 0) fs.rmSync(path, { force: true });
      close();
    },
  };
}

/**
 * Opens a file that appears whole or not at all: it is written under another name, and put in place on `close`.
 * It is synced only if it replaces a file, since only then could a power cut lose something that existed.
 */
export async function openAtomicSink(path: string, overwrite: boolean, _options: FileSinkOptions = {}): Promise<Sink> {
  const before = examine(path);
  if (before?.isFile() === false) return deviceSink(path);
  const exists = (): CaptureError => systemError(`create ${path}`, { code: "EEXIST" });
  if (before && !overwrite) throw exists();
  const target = before ? fs.realpathSync(path) : path;
  const partial = join(
    dirname(target),
    `.${basename(target).slice(0, 60)}.${Math.random().toString(36).slice(2)}.part`,
  );
  const permissions = before ? Number(before.mode) & 0o777 : 0o666;
  const release = before ? await lockReplaced(path) : () => {};
  let file: FileSource;
  try {
    file = new FileSource(partial, attempt(`create ${path}`, () => fs.openSync(partial, "wx", permissions)));
  } catch (error) {
    release();
    throw error;
  }
  const sink = sinkOver(path, file);
  const abandon = (): void => {
    fs.rmSync(partial, { force: true });
    file.close();
    release();
  };
  const putInPlace = (): void => {
    if (overwrite) return fs.renameSync(partial, target);
    try {
      // Unlike renaming, linking fails if the name has been taken meanwhile.
      fs.linkSync(partial, target);
    } catch {
      if (fs.existsSync(target)) throw exists();
      fs.renameSync(partial, target);
    }
  };
  return {
    ...sink,
    fileId: before && fileIdOf(before),
    sync: before ? sink.sync : () => {},
    abandon,
    close() {
      try {
        file.close();
        attempt(`create ${path}`, putInPlace);
      } finally {
        abandon();
      }
    },
  };
}

/** Someone who is appending to the file would go on writing to the replaced one, which no longer has a name. */
async function lockReplaced(path: string): Promise<() => void> {
  let file: FileSource | undefined;
  try {
    file = new FileSource(path, fs.openSync(path, "r"));
    const unlock = await lockForWriting(file);
    return () => (unlock(), file!.close());
  } catch (error) {
    file?.close();
    if ((error as CaptureError).code === "LOCKED") throw error;
    return () => {};
  }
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
