import fs from "node:fs";
import process from "node:process";
import { fileIdOf } from "../system/file_id.ts";
import { writeAll } from "../system/write_all.ts";
import { isOpenTo } from "./processes.ts";
import type { Sink } from "./sink.ts";
import { attempt, orNothing, systemError } from "../system/system_error.ts";

function inOrder(name: string, fd: number, close: () => void): Sink {
  const write = (bytes: Uint8Array): void => writeAll(name, fd, bytes, null);
  return { name, seekable: false, write, sync() {}, close, abandon: close };
}

/** A pipe or a device, written in order. */
export function deviceSink(path: string, flags = "w"): Sink {
  const fd = attempt(`open ${path}`, () => fs.openSync(path, flags));
  return inOrder(path, fd, () => attempt(`close ${path}`, () => fs.closeSync(fd)));
}

/**
 * One of this process's descriptors, if it was redirected to a regular file. Whoever opened it has chosen whether to
 * empty the file, so writing goes on from where the descriptor stands.
 */
export function descriptorSink(path: string, fd: number): Sink | undefined {
  const direct = orNothing(() => fs.fstatSync(fd, { bigint: true }));
  const stats = direct ?? attempt(`write ${path}`, () => fs.statSync(path, { bigint: true }));
  if (!stats.isFile()) return undefined;
  if (direct) return { ...inOrder(path, fd, () => {}), fileId: fileIdOf(stats, path) };
  // Deno hides inherited descriptors other than the first three, so the file is opened again.
  if (process.platform === "linux" && !isOpenTo("write", { pid: "self", fd: String(fd) })) {
    throw systemError(`write ${path}`, { code: "EACCES" });
  }
  return { ...deviceSink(path, "a"), fileId: fileIdOf(stats, path) };
}
