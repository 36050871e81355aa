import fs from "node:fs";
import process from "node:process";
import { CaptureError, messageOf } from "@capseek/codec";
import type { FileSource } from "./file_source.ts";
import { errnoOf } from "./system_error.ts";

type Release = () => void;

interface DenoFiles {
  openSync(path: string, options: { read: true }): { tryLockSync(exclusive: boolean): boolean; close(): void };
}

const LOCK_EXCLUSIVE_NO_WAIT = 2 | 4;

let flock: ((fd: number) => boolean) | undefined;

/**
 * Takes the writers' lock on an open file. The operating system holds it, so it ends with the process and leaves
 * nothing behind; and it is advisory, so readers go on. Deno and Node take the same `flock`.
 */
export async function lockForWriting(file: FileSource): Promise<Release> {
  let release: Release | undefined;
  try {
    release = await (process.platform === "win32" ? lockByPipeName(file) : lockByFlock(file));
  } catch (cause) {
    throw new CaptureError("UNAVAILABLE", `Cannot lock ${file.name}: ${messageOf(cause).split("\n")[0]}`, { cause });
  }
  if (
    release && fs.statSync(file.path, { bigint: true, throwIfNoEntry: false })?.ino === BigInt(file.identity().file)
  ) {
    return release;
  }
  release?.();
  throw new CaptureError("LOCKED", `Cannot write to ${file.name}: it is locked by another writer`);
}

async function lockByFlock(file: FileSource): Promise<Release | undefined> {
  const deno = (globalThis as { Deno?: DenoFiles }).Deno;
  if (deno) {
    const holder = deno.openSync(file.path, { read: true });
    let locked = false;
    try {
      locked = holder.tryLockSync(true);
    } finally {
      if (!locked) holder.close();
    }
    return locked ? () => holder.close() : undefined;
  }
  // Node has no file locks of its own. This one ends when the file is closed.
  flock ??= await bindFlock();
  return flock(file.fd) ? () => {} : undefined;
}

async function bindFlock(): Promise<(fd: number) => boolean> {
  const { default: koffi } = await import("koffi");
  const call = koffi.load(null).func("int flock(int fd, int operation)");
  return (fd) => {
    if (call(fd, LOCK_EXCLUSIVE_NO_WAIT) === 0) return true;
    if (koffi.errno() === koffi.os.errno.EAGAIN) return false;
    throw new Error(`flock failed with errno ${koffi.errno()}`);
  };
}

/** Windows' file locks would shut readers out, so a named pipe that only one process can own stands in. */
async function lockByPipeName(file: FileSource): Promise<Release | undefined> {
  const server = (await import("node:net")).createServer().unref();
  return await new Promise((resolve, reject) => {
    server.once("error", (error) => errnoOf(error) === "EADDRINUSE" ? resolve(undefined) : reject(error));
    server.listen(`\\\\.\\pipe\\capseek-${file.fileId.replace(":", "-")}`, () => resolve(() => server.close()));
  });
}
