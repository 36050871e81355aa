import fs from "node:fs";
import { basename, join } from "node:path";
import process from "node:process";
import { decodeText, viewOf } from "@capseek/codec";
import { errnoOf, type Source, systemError } from "@capseek/handlers";
import { checksum } from "./checksum.ts";
import { APPLICATION_ID } from "./schema.ts";

/** Whether a file's first 72 bytes are those of a capseek index. */
export function isIndexHeader(header: Uint8Array): boolean {
  return header.length >= 72 && decodeText(header.subarray(0, 16)) === "SQLite format 3" &&
    viewOf(header).getUint32(68) === APPLICATION_ID;
}

/** What is at a path. An empty file counts as ours: another process has just created it, and it has nothing to lose. */
export function inspectIndexFile(path: string): "absent" | "ours" | "foreign" {
  let fd: number | undefined;
  try {
    if (!fs.statSync(path).isFile()) return "foreign";
    fd = fs.openSync(path, "r");
    const header = new Uint8Array(72);
    const count = fs.readSync(fd, header, 0, header.length, 0);
    return count === 0 || isIndexHeader(header.subarray(0, count)) ? "ours" : "foreign";
  } catch {
    // What cannot be read is not touched either: creating is exclusive, and fails where a file exists.
    return "absent";
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

/** Creates an empty index file, no more readable than `mode` allows: it repeats some of the capture's content. */
export function createIndexFile(path: string, mode = 0o666): void {
  try {
    fs.closeSync(fs.openSync(path, "wx", mode & 0o666 | 0o600));
  } catch (error) {
    if (errnoOf(error) === "EEXIST" && inspectIndexFile(path) === "ours") return;
    throw systemError(`create the index ${path}`, error);
  }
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

/** Where a source's index goes when it cannot lie beside it; `undefined` if there is no such place. */
export function cachePathOf(source: Source): string | undefined {
  try {
    const key = source.url ? source.name : source.path && fs.realpathSync(source.path);
    const folder = key && cacheFolder();
    if (!key || !folder) return undefined;
    const hash = [1, 2].map((seed) =>
      (checksum(seed, key + identifyingQuery(source.url)) >>> 0).toString(16).padStart(8, "0")
    ).join("");
    return join(folder, "capseek", `${basename(key).replace(/[^\w.-]/g, "_").slice(0, 100)}-${hash}.capseek`);
  } catch {
    // Deno may not be allowed to read the environment.
    return undefined;
  }
}
