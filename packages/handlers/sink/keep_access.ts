import fs from "node:fs";
import process from "node:process";
import { ACL_ATTRIBUTE, loadLibc } from "../system/libc.ts";
import { orNothing } from "../system/system_error.ts";

const LARGEST_ATTRIBUTE = 65_536;

/**
 * Gives a new file the owner, group and permissions of the one that it replaces, as far as that is allowed, and never
 * more readers. `originalFd` is for its access control list. Returns what could not be kept.
 */
export async function keepAccess(fd: number, original: fs.BigIntStats, originalFd?: number): Promise<string[]> {
  if (process.platform === "win32") return [];
  const [uid, gid] = [Number(original.uid), Number(original.gid)];
  // Anyone may choose among their own groups, but only root may give a file away.
  orNothing(() => fs.fchownSync(fd, fs.fstatSync(fd).uid, gid));
  const groupKept = fs.fstatSync(fd).gid === gid;
  const listKept = await copyAccessList(fd, originalFd, groupKept);
  const wanted = Number(original.mode) & 0o777;
  // With another group, people move between "group" and "others", so each gets only what both had.
  const common = wanted & (wanted >> 3) & 0o7;
  const mode = !listKept ? wanted & 0o700 : groupKept ? wanted : (wanted & 0o700) | (common << 3) | common;
  orNothing(() => fs.fchmodSync(fd, mode));
  orNothing(() => fs.fchownSync(fd, uid, fs.fstatSync(fd).gid));
  const now = fs.fstatSync(fd);
  return [
    now.uid !== uid && `owner (${uid}, now ${now.uid})`,
    !groupKept && `group (${gid}, now ${now.gid})`,
    (now.mode & 0o777) !== wanted && `mode (${wanted.toString(8)}, now ${(now.mode & 0o777).toString(8)})`,
    !listKept && "access control list",
  ].filter((lost) => lost !== false);
}

/**
 * Where a file has such a list, the group's bits of its mode are the most that the list grants to anyone, and would
 * be too much for the group alone. Returns false if there is a list and it was not copied.
 */
async function copyAccessList(fd: number, originalFd: number | undefined, groupKept: boolean): Promise<boolean> {
  const libc = process.platform === "linux" && await loadLibc().catch(() => undefined);
  if (!libc) return true;
  // The folder may have handed down a list that the original does not have.
  libc("fremovexattr", fd, ACL_ATTRIBUTE);
  const list = new Uint8Array(LARGEST_ATTRIBUTE);
  const length = originalFd === undefined ? 0 : libc("fgetxattr", originalFd, ACL_ATTRIBUTE, list, list.length);
  return length <= 0 || (groupKept && libc("fsetxattr", fd, ACL_ATTRIBUTE, list, length, 0) === 0);
}

/** The same for a new file that is to hold some of another's content. If that one is gone, the new one stays private. */
export async function copyAccess(path: string, fd: number): Promise<void> {
  const original = orNothing(() => fs.openSync(path, "r"));
  if (original === undefined) return;
  try {
    await keepAccess(fd, fs.fstatSync(original, { bigint: true }), original);
  } finally {
    fs.closeSync(original);
  }
}
