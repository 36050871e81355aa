import fs from "node:fs";
import { dirname } from "node:path";
import type { Identity, Source } from "@capseek/handlers";
import { checksum } from "../storage/checksum.ts";
import { realPathOf } from "../storage/index_file.ts";

/** Where a local capture is. It is a checksum because an index may be published, and a path can give things away. */
export function placeOf({ path }: Source): number | undefined {
  return path === undefined ? undefined : checksum(0, realPathOf(path));
}

/** Whether a local file has kept its size and modification time, but has another change time or inode. */
export function differsAsIfMoved(before: Identity, now: Identity): boolean {
  const [earlier, later] = [before, now].map(({ stamp }) => /^file:(-?\d+)\//.exec(stamp)?.[1]);
  return earlier !== undefined && earlier === later && before.size === now.size &&
    (before.stamp !== now.stamp || before.file !== now.file);
}

/**
 * Whether the file system shows that a capture was moved or copied. By its identity alone, that looks the same as an
 * edit whose modification time was set back.
 */
export function showsMove(source: Source, known: { place?: number; sameFile: boolean; indexPath?: string }): boolean {
  const { place, sameFile, indexPath } = known;
  try {
    if (place === undefined ? !wasMovedSinceWritten(indexPath) : place === placeOf(source)) return false;
    if (!sameFile) return true;
    // Renaming changes the folder along with the file, so a later change to the file was something else.
    const path = realPathOf(source.path!);
    return fs.statSync(path).ctimeMs <= fs.statSync(dirname(path)).ctimeMs + SAME_MOMENT_MS;
  } catch {
    return false;
  }
}

/** The times that one system call gives to two files may be a tick of the kernel's clock apart. */
const SAME_MOMENT_MS = 20;

/** Deno reports a change time in whole seconds, so a renaming within the second of the last write is not seen. */
function wasMovedSinceWritten(path: string | undefined): boolean {
  if (path === undefined) return false;
  const { birthtimeMs, ctimeMs, mtimeMs } = fs.statSync(path);
  return Math.max(birthtimeMs, ctimeMs) > mtimeMs;
}
