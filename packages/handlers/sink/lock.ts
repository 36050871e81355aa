import fs from "node:fs";
import process from "node:process";
import { getSystemErrorName } from "node:util";
import { CaptureError, messageOf } from "@capseek/codec";
import { fileIdOf } from "../system/file_id.ts";
import { deno, loadLibc } from "../system/libc.ts";
import { IGNORE_WRITERS } from "./other_writers.ts";
import { errnoOf, orNothing } from "../system/system_error.ts";
import type { WritableFile } from "./writable_file.ts";

/** Ends a lock. Closing its file does that too. */
export type Release = () => void;

/** What a lock is for. A file that is replaced is open for reading only. */
type Purpose = "write" | "replace";

const SHARED = 1;
const EXCLUSIVE = 2;
const NO_WAIT = 4;
const UNLOCK = 8;

/** The file system would not lock, as opposed to this process having no way to ask it. */
class LockRefused extends Error {}

/**
 * Takes the writers' lock on an open file. The operating system holds it, so it ends with the process and leaves
 * nothing behind; and it is advisory, so readers go on. Deno and Node take the same `flock`.
 */
export async function lock(file: WritableFile, purpose: Purpose): Promise<Release> {
  let release: Release | undefined;
  try {
    release = await (process.platform === "win32" ? lockByPipeName(file) : lockByFlock(file, purpose));
  } catch (cause) {
    throw new CaptureError("UNAVAILABLE", `Cannot lock ${file.name}: ${messageOf(cause).split("\n")[0]}`, { cause });
  }
  const stats = fs.statSync(file.path, { bigint: true, throwIfNoEntry: false });
  if (release && stats && fileIdOf(stats, file.path) === file.fileId) return release;
  release?.();
  throw locked(file.name);
}

/** After a failure to lock a file that is to be overwritten, throws unless the file is known to be free. */
export function checkNotLocked(path: string, failure: CaptureError, ignoreWriters = false): void {
  if (failure.code === "LOCKED") throw failure;
  const listed = isListedAsLocked(path);
  if (listed) throw locked(path);
  // Where the file system refuses, the holder may be on another machine, which the list does not show.
  if (ignoreWriters || (listed === false && !(failure.cause instanceof LockRefused))) return;
  const message = `${failure.message}, so another writer may have it; ${IGNORE_WRITERS} goes on without the lock`;
  throw new CaptureError(failure.code, message, { cause: failure });
}

function locked(name: string): CaptureError {
  return new CaptureError("LOCKED", `Cannot write to ${name}: it is locked by another writer`);
}

/** Linux lists every lock, by inode. Gives `undefined` where that list cannot be read. */
function isListedAsLocked(path: string): boolean | undefined {
  try {
    const { ino } = fs.statSync(path, { bigint: true });
    return new RegExp(`FLOCK .*:${ino} `).test(fs.readFileSync("/proc/locks", "utf8"));
  } catch {
    return undefined;
  }
}

async function lockByFlock(file: WritableFile, purpose: Purpose): Promise<Release | undefined> {
  const flock = await flockOf(file, purpose);
  try {
    if (!flock(EXCLUSIVE)) return undefined;
  } catch (error) {
    // NFS gives an exclusive lock only to a descriptor that is open for writing.
    if (purpose === "write") throw error;
  }
  // A shared lock keeps writers out just as well, and on SMB it lets the file be read while its replacement is made.
  if (purpose === "replace" && !flock(SHARED)) return undefined;
  // Closing alone would leave the lock with any child process that is just being started.
  return () => void orNothing(() => flock(UNLOCK));
}

/** A function that tries to lock the file, and returns false if someone else has it. */
async function flockOf(file: WritableFile, purpose: Purpose): Promise<(kind: number) => boolean> {
  if (deno) {
    const own = file.throughDeno(purpose === "write");
    return (kind) => {
      try {
        if (kind !== UNLOCK) return own.tryLockSync(kind === EXCLUSIVE);
        own.unlockSync();
        return true;
      } catch (cause) {
        throw new LockRefused(messageOf(cause), { cause });
      }
    };
  }
  const libc = await loadLibc();
  return (kind) => {
    const result = libc("flock", file.fd, kind | NO_WAIT);
    if (result === 0 || getSystemErrorName(result) === "EAGAIN") return result === 0;
    throw new LockRefused(`flock failed with errno ${-result}`);
  };
}

/** Windows' file locks would shut readers out, so a named pipe that only one process can own stands in. */
async function lockByPipeName(file: WritableFile): Promise<Release | undefined> {
  const net = await import("node:net");
  const name = `\\\\.\\pipe\\capseek-${file.fileId.replace(":", "-")}`;
  const own = (): Promise<Release | undefined> =>
    new Promise((resolve, reject) => {
      const server = net.createServer((socket) => socket.destroy()).unref();
      server.once("error", (error) => errnoOf(error) === "EADDRINUSE" ? resolve(undefined) : reject(error));
      server.listen(name, () => resolve(() => server.close()));
    });
  const first = await own();
  const second = first && await own().catch(() => undefined);
  if (!first || !second) return first;
  // Wine lets a name have several owners, so there another owner shows only by answering.
  first();
  second();
  const answered = await new Promise((resolve) => {
    const socket = net.connect(name, () => (socket.destroy(), resolve(true))).on("error", () => resolve(false));
  });
  return answered ? undefined : await own();
}
