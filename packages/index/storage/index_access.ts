import fs from "node:fs";
import { dirname, join, sep } from "node:path";
import process from "node:process";
import { hasAccessList, succeeds } from "@capseek/handlers";

/** An index repeats some of its capture's content, so only those who may read the capture may read the index. */
export interface Access {
  readonly uid: number;
  readonly gid: number;
  /** The permission bits, as far as they can be used from where the index is. */
  readonly mode: number;
}

/** Who may use a local capture; `undefined` where the system does not say so with owners and modes. */
export function accessOf(capture: string | undefined, index: string): Access | undefined {
  if (capture === undefined || process.platform === "win32") return undefined;
  let access: Access | undefined;
  try {
    const { uid, gid, mode } = fs.statSync(capture);
    // With an access control list, the mode no longer says who may read.
    access = { uid, gid, mode: mode & (mode & 0o066 && hasAccessList(capture) ? 0o600 : 0o666) };
    const place = join(fs.realpathSync.native(fs.existsSync(index) ? index : dirname(index)), sep);
    // A folder that shuts others out of the capture does nothing for an index outside it.
    let folder = dirname(fs.realpathSync.native(capture));
    for (; !place.startsWith(join(folder, sep)); folder = dirname(folder)) {
      const stats = fs.statSync(folder);
      if (stats.mode & 0o001) continue;
      access = { uid, gid, mode: access.mode & (stats.gid === gid && stats.mode & 0o010 ? 0o660 : 0o600) };
    }
    return access;
  } catch {
    // Of a capture that has been moved away, or cannot be examined, nothing is known that would let others in.
    return access && { ...access, mode: 0o600 };
  }
}

/** The widest mode for a file of the group `gid`. In another group than the capture's, anyone may be in either class. */
function widestMode(access: Access, gid?: number): number {
  const everyone = access.mode >> 3 & access.mode & 0o6;
  return 0o600 | (gid === access.gid ? access.mode : everyone << 3 | everyone);
}

/** Creates an empty file with the capture's owner and group, as far as we may give it those. Fails if it exists. */
export function createConfined(path: string, access: Access | undefined, fallbackMode = 0o600): void {
  const fd = fs.openSync(path, "wx", access ? widestMode(access) : fallbackMode);
  try {
    if (!access) return;
    const { uid, gid, mode } = fs.fstatSync(fd);
    const inGroup = (uid !== access.uid && succeeds(() => fs.fchownSync(fd, access.uid, access.gid))) ||
      gid === access.gid || succeeds(() => fs.fchownSync(fd, uid, access.gid));
    const forGroup = access.mode & 0o060;
    if (inGroup && forGroup & ~widestMode(access)) succeeds(() => fs.fchmodSync(fd, mode & 0o777 | forGroup));
  } finally {
    fs.closeSync(fd);
  }
}

/**
 * Takes from an existing file what the capture does not allow, or with `readOnly` just looks. False if it stays more
 * readable than the capture.
 */
export function confine(path: string, access: Access, { readOnly = false } = {}): boolean {
  let fd: number | undefined;
  try {
    const stats = fs.statSync(path, { throwIfNoEntry: false });
    if (!stats || !(isTooOpen(stats, access) || hasDoubtfulOwner(stats, access))) return true;
    if (readOnly) return false;
    const file = fd = fs.openSync(path, "r");
    // A link may have been put there to have somebody else's file given away.
    if (hasDoubtfulOwner(stats, access) && stats.nlink === 1 && fs.lstatSync(path).ino === fs.fstatSync(file).ino) {
      succeeds(() => fs.fchownSync(file, access.uid, access.gid));
    }
    const now = fs.fstatSync(file);
    // Whoever may change the mode but not the owner is the owner, and has just opened the capture.
    if (succeeds(() => fs.fchmodSync(file, now.mode & widestMode(access, now.gid)))) {
      return !isTooOpen(fs.fstatSync(file), access);
    }
    return !isTooOpen(now, access) && !hasDoubtfulOwner(now, access);
  } catch {
    return false;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

function isTooOpen({ mode, gid }: fs.Stats, access: Access): boolean {
  return (mode & 0o044 & ~widestMode(access, gid)) !== 0;
}

/** Whether nothing shows that a file's owner may read the capture. Only a group's members can give a file to it. */
function hasDoubtfulOwner({ uid, gid }: fs.Stats, access: Access): boolean {
  return uid !== access.uid && uid !== 0 && (widestMode(access, gid) & 0o040) === 0;
}
