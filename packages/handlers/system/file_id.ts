import fs from "node:fs";
import { resolve } from "node:path";
import process from "node:process";
import { deno, libcNow } from "./libc.ts";
import { orNothing } from "./system_error.ts";
import { systemPath } from "./system_path.ts";

interface Numbers {
  readonly dev?: number | bigint | null;
  readonly ino?: number | bigint | null;
}

/** The arguments of Linux's `statx`, the size of its result, and where the inode number is in that. */
const [AT_FDCWD, AT_EMPTY_PATH, STATX_INO, STATX_BYTES, INO_OFFSET] = [-100, 0x1000, 0x100, 256, 32];

/** The `fileId` by these numbers alone. Some file systems give every file 0, and Deno rounds to a double. */
export function exactIdOf({ dev, ino }: Numbers): string | undefined {
  return ino && (Number.isSafeInteger(Number(ino)) || (!deno && typeof ino === "bigint")) ? `${dev}:${ino}` : undefined;
}

/**
 * What two names of one file have in common, and no two files do. `stats` are those of `path`, or of `fd` if that is
 * given. Where no exact inode number is to be had, the real path stands in, by which hard links are different files.
 */
export function fileIdOf(stats: Numbers, path: string, fd?: number): string {
  const id = exactIdOf(stats) ?? (stats.ino ? idByStatx(stats, path, fd) : undefined);
  if (id !== undefined) return id;
  const real = orNothing(() => fs.realpathSync.native(path)) ?? resolve(path);
  return `path:${process.getBuiltinModule("node:crypto").createHash("sha256").update(real).digest("hex")}`;
}

function idByStatx({ dev, ino }: Numbers, path: string, fd: number | undefined): string | undefined {
  const result = new Uint8Array(STATX_BYTES);
  const name = new TextEncoder().encode(`${fd === undefined ? systemPath(path) : ""}\0`);
  if (orNothing(() => libcNow()?.("statx", fd ?? AT_FDCWD, name, AT_EMPTY_PATH, STATX_INO, result)) !== 0) return;
  const exact = new BigUint64Array(result.buffer, INO_OFFSET)[0]!;
  // The path may have come to name another file, and an older Deno's descriptors are not the system's.
  if (Number(exact) === Number(ino)) return `${dev}:${exact}`;
  return fd === undefined ? undefined : idByStatx({ dev, ino }, path, undefined);
}
