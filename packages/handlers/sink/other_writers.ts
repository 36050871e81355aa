import fs from "node:fs";
import process from "node:process";
import { CaptureError } from "@capseek/codec";
import { loadLibc } from "../system/libc.ts";
import { isInput } from "../source/open_inputs.ts";
import { orNothing } from "../system/system_error.ts";
import { descriptorsOf, descriptorsOfOthers, fileIdBehind, isOpenTo, processName, refersTo } from "./processes.ts";

/** How messages name the override. */
export const IGNORE_WRITERS = "--ignore-writers (the ignoreWriters option)";

const F_SETSIG = 10;
const F_SETLEASE = 1024;
const F_RDLCK = 0;
const F_UNLCK = 2;
const SIGURG = 23;
const EAGAIN = 11;

/**
 * ext2 to 4, XFS, Btrfs, tmpfs, overlay, F2FS, ZFS, FAT and exFAT, where only a writer stands in the way of a lease.
 * NFS and SMB refuse one in the same words whenever the server has not delegated the file.
 */
const LOCAL_FILE_SYSTEMS = [
  0xef53,
  0x58465342,
  0x9123683e,
  0x01021994,
  0x794c7630,
  0xf2f52010,
  0x2fc12fc1,
  0x4d44,
  0x2011bab0,
];

/** A child that is being started holds its parent's descriptors for a moment, so a writer must be seen twice. */
const SECOND_LOOK_MS = 30;

/** The error to refuse with if another process has a file open for writing, as far as the system can tell. */
export async function writerOf(path: string, file: fs.BigIntStats): Promise<CaptureError | undefined> {
  if (process.platform !== "linux" || !await findWriter(path, file)) return undefined;
  await new Promise((resolve) => setTimeout(resolve, SECOND_LOOK_MS));
  const writer = await findWriter(path, file);
  return writer ? refusal(path, `${writer} has it open for writing; stop that first`) : undefined;
}

/** The error to refuse with if a process that feeds our input, through any number of pipes, is reading the file. */
export function feederOf(path: string, file: fs.BigIntStats): CaptureError | undefined {
  const isPipe = ({ link }: { link: string }): boolean => link.startsWith("pipe:");
  const inputs = descriptorsOf("self").filter((open) =>
    isPipe(open) && (open.fd === "0" || isInput(fileIdBehind(open)))
  );
  const pipes = new Set(inputs.map(({ link }) => link));
  const all = pipes.size > 0 ? descriptorsOfOthers() : [];
  // The loop also visits the pipes that are added on the way.
  for (const pipe of pipes) {
    for (const { pid } of all.filter((open) => open.link === pipe && isOpenTo("write", open))) {
      const held = all.filter((open) => open.pid === pid);
      if (held.some((open) => refersTo(open, { path, stats: file }, "read"))) {
        return refusal(path, `${processName(pid)} is reading it into this process's input; write to another name`);
      }
      for (const open of held) if (isPipe(open) && isOpenTo("read", open)) pipes.add(open.link);
    }
  }
  return undefined;
}

function refusal(path: string, state: string): CaptureError {
  return new CaptureError("LOCKED", `Cannot write to ${path}: ${state}, or go on regardless with ${IGNORE_WRITERS}`);
}

async function findWriter(path: string, file: fs.BigIntStats): Promise<string | undefined> {
  const written = await isOpenForWriting(path);
  if (written === false) return undefined;
  const other = descriptorsOfOthers().find((open) => refersTo(open, { path, stats: file }, "write"));
  if (other) return processName(other.pid);
  return written && !descriptorsOf("self").some((open) => refersTo(open, { path, stats: file }, "write"))
    ? "another process"
    : undefined;
}

/**
 * Linux refuses a read lease on a file that anyone has open for writing, whoever that is. Only the file's owner and
 * root may ask; for others this gives `undefined`.
 */
async function isOpenForWriting(path: string): Promise<boolean | undefined> {
  const libc = await loadLibc().catch(() => undefined);
  const fd = libc && orNothing(() => fs.openSync(path, "r"));
  if (!libc || fd === undefined) return undefined;
  try {
    // A `struct statfs` starts with the file system's type.
    const statfs = new Uint32Array(64);
    libc("fstatfs", fd, new Uint8Array(statfs.buffer));
    if (!LOCAL_FILE_SYSTEMS.includes(statfs[0]!)) return undefined;
    // A writer that came during the lease would otherwise end this process with SIGIO.
    if (libc("fcntl", fd, F_SETSIG, SIGURG) < 0) return undefined;
    const result = libc("fcntl", fd, F_SETLEASE, F_RDLCK);
    if (result < 0) return result === -EAGAIN || undefined;
    libc("fcntl", fd, F_SETLEASE, F_UNLCK);
    return false;
  } finally {
    fs.closeSync(fd);
  }
}
