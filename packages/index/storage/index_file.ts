import fs from "node:fs";
import { basename, dirname, isAbsolute, join, resolve, sep } from "node:path";
import process from "node:process";
import { decodeText, viewOf } from "@capseek/codec";
import { errnoOf, orNothing, type Source, systemError } from "@capseek/handlers";
import { checksum } from "./checksum.ts";
import { accessOf, confine, createConfined } from "./index_access.ts";
import { APPLICATION_ID } from "./schema.ts";

/** Whether a file's first 72 bytes are those of a capseek index. */
export function isIndexHeader(header: Uint8Array): boolean {
  return header.length >= 72 && decodeText(header.subarray(0, 16)) === "SQLite format 3" &&
    viewOf(header).getUint32(68) === APPLICATION_ID;
}

/** The files that SQLite keeps beside a database, and overwrites or deletes without a look at them. */
export const SIDE_FILES = ["-journal", "-wal", "-shm"];

/**
 * How those files begin, as a 32-bit number: a journal before and after it is synced, a write-ahead log with either
 * kind of checksum, and that log's shared memory in either byte order.
 */
const SIDE_FILE_MAGICS = [0, 0xd9d505f9, 0x377f0682, 0x377f0683, 0x002de218, 0x18e22d00];

/** The first bytes of a regular file, `null` for anything else, and `undefined` where nothing can be read. */
function headOf(path: string): Uint8Array | null | undefined {
  let fd: number | undefined;
  try {
    if (!fs.lstatSync(path, { throwIfNoEntry: false })) return undefined;
    if (!fs.existsSync(path)) return fs.lstatSync(path).isSymbolicLink() ? null : undefined;
    if (!fs.statSync(path).isFile()) return null;
    fd = fs.openSync(path, "r");
    const head = new Uint8Array(72);
    return head.subarray(0, fs.readSync(fd, head, 0, head.length, 0));
  } catch {
    // What cannot be read is not touched either: creating is exclusive, and fails where a file exists.
    return undefined;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

/** The file that a path leads to, beside which SQLite puts its own. Unlike `resolve`, this follows links before "..". */
export function realPathOf(path: string): string {
  return orNothing(() => fs.realpathSync.native(path)) ?? (isAbsolute(path) ? path : `.${sep}${path}`);
}

/** The file of somebody else's that an index at `path` would destroy, if there is one. */
export function obstacleTo(path: string): string | undefined {
  const head = headOf(path);
  if (head === null || (head?.length && !isIndexHeader(head))) return path;
  const real = realPathOf(path);
  return SIDE_FILES.map((suffix) => real + suffix).find((side) => {
    const start = headOf(side);
    if (start === null || (start === undefined && !head && fs.existsSync(side))) return true;
    if (!start?.length) return false;
    const magic = start.length >= 32 ? viewOf(start).getUint32(0) : -1;
    // Many files begin with zeros, so that counts only beside an index.
    return !SIDE_FILE_MAGICS.includes(magic) || (magic === 0 && headOf(path) === undefined);
  });
}

/** Whether an index is at a path. An empty file counts: another process has just created it, and it has nothing to lose. */
export function isIndexFile(path: string): boolean {
  return headOf(path) !== undefined && obstacleTo(path) === undefined;
}

/** Whether reading an index makes no file. For one that another tool has switched to WAL, SQLite makes two. */
export function readsWithoutTrace(path: string): boolean {
  const WAL_VERSION = 2;
  return isIndexFile(path) && headOf(path)?.[19] !== WAL_VERSION;
}

/** Whether a file's folder has no write bit. That does not stop root, but it says what the folder's owner wants. */
export function isInProtectedFolder(path: string): boolean {
  // On Windows, a folder's read-only attribute means only that it has been customized.
  return process.platform !== "win32" && orNothing(() => fs.statSync(dirname(realPathOf(path))).mode & 0o222) === 0;
}

/** Where a local capture's index may lie, best first: beside it, or already with its folder's catalogue or its link's target. */
export function pathsBeside(capture: string): string[] {
  const own = `${capture}.capseek`;
  const target = `${realPathOf(capture)}.capseek`;
  const catalogued = join(dirname(capture), ".capseek", basename(own));
  if (isIndexFile(catalogued) && !isIndexFile(own)) return [catalogued, own];
  if (!isIndexFile(target) || realPathOf(own) === realPathOf(target)) return [own];
  return isIndexFile(own) ? [own, target] : [target, own];
}

/** Whether there are files at both paths, and the first was written later. */
export function isNewer(path: string, other: string): boolean {
  return orNothing(() => fs.statSync(path).mtimeMs > fs.statSync(other).mtimeMs) ?? false;
}

/** Creates an empty index file that is no more readable than the local `capture`, or without one has `mode`. */
export function createIndexFile(path: string, capture: string | undefined, mode: number): void {
  try {
    createConfined(path, accessOf(capture, path), mode);
  } catch (error) {
    if (errnoOf(error) === "EEXIST" && isIndexFile(path)) return;
    throw systemError(`create the index ${path}`, error);
  }
}

/** Makes an index no more readable than its capture is now. False if that cannot be done. */
export function confineIndexFile(path: string, capture: string | undefined, options?: { readOnly: boolean }): boolean {
  const access = accessOf(capture, path);
  const real = realPathOf(path);
  return !access || ["", ...SIDE_FILES].map((suffix) => confine(real + suffix, access, options)).every(Boolean);
}

/** Whether a process has written to an index or its journal in the last `ms` milliseconds. */
export function wasWrittenWithin(path: string, ms: number): boolean {
  return ["", "-journal"].some((suffix) => {
    const stats = fs.statSync(realPathOf(path) + suffix, { throwIfNoEntry: false });
    return stats !== undefined && Math.abs(Date.now() - stats.mtimeMs) < ms;
  });
}

function cacheFolder(): string | undefined {
  const { env, platform } = process;
  if (env.XDG_CACHE_HOME) return env.XDG_CACHE_HOME;
  if (platform === "win32") return env.LOCALAPPDATA;
  return env.HOME && join(env.HOME, platform === "darwin" ? "Library/Caches" : ".cache");
}

/** The parameters with which object stores and CDNs sign a URL. They change from one link to the next. */
const SIGNING =
  /^(x-amz-.*|x-goog-.*|awsaccesskeyid|googleaccessid|signature|expires|policy|key-pair-id|token|sig|s[eprtv]|spr|sk\w+)$/i;

/** The rest of a query may say which file is meant. It only goes into a hash. */
function identifyingQuery(url: URL | undefined): string {
  return [...url?.searchParams ?? []].filter(([name]) => !SIGNING.test(name)).join();
}

/** A member of an archive has no real path. */
function fullPathOf(path: string): string {
  return fs.existsSync(path) ? fs.realpathSync(path) : resolve(path);
}

/** Where a source's index goes when it cannot lie beside it: in the cache folder, or in `within`. `undefined` if nowhere. */
export function cachePathOf(source: Pick<Source, "name" | "path" | "url">, within?: string): string | undefined {
  try {
    const key = source.url ? source.name : source.path && fullPathOf(source.path);
    const folder = key && (within ?? cacheFolder());
    if (!key || !folder) return undefined;
    const hash = [1, 2].map((seed) =>
      (checksum(seed, key + identifyingQuery(source.url)) >>> 0).toString(16).padStart(8, "0")
    ).join("");
    return join(
      folder,
      within === undefined ? "capseek" : "",
      `${basename(key).replace(/[^\w.-]/g, "_").slice(0, 100)}-${hash}.capseek`,
    );
  } catch {
    // Deno may not be allowed to read the environment.
    return undefined;
  }
}
