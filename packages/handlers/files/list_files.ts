import fs from "node:fs";
import { basename, dirname, join, resolve, sep } from "node:path";
import { CaptureError } from "@capseek/codec";
import { attempt, errnoOf, systemError } from "../system/system_error.ts";
import { fileIdOf, identityOf } from "../source/file_source.ts";
import { type Input, isGlob, pathOf } from "../source/open_source.ts";
import type { Identity } from "../source/source.ts";

/** One of several inputs. Nothing has been read of it, so it may be no capture. */
export interface ListedFile {
  readonly input: Input;
  /** Whether it was found in a folder or by a glob, rather than named. */
  readonly found: boolean;
  /** For a regular local file: what it was when it was listed. */
  readonly local?: LocalFile;
}

/** A regular file at one moment. */
export interface LocalFile {
  readonly path: string;
  /** The path in two parts. */
  readonly folder: string;
  readonly name: string;
  readonly identity: Identity;
  readonly fileId: string;
  readonly modifiedMs: number;
  readonly mode: number;
}

/** What folders, globs and lists stand for. */
export interface Listing {
  /** In the order given, and within a folder or glob by name, with numbers by their value. */
  readonly files: ListedFile[];
  /** The folders that were looked into, each with its `folderStamp` from before. */
  readonly folders: [path: string, stamp: string][];
  /** What was found and is neither a regular file nor looked into: pipes, broken links, hidden or linked folders. */
  readonly others: string[];
}

/** Why those `others` are passed over. */
export const NOT_LOOKED_INTO = "it is a hidden or linked folder, or no regular file; name it to read it";

/** The folder in which the catalogue and the indexes of a folder's captures are kept. */
export const CATALOGUE_FOLDER = ".capseek";

/** SQLite's files beside an index, and outputs that are not whole yet. Their first bytes do not say so. */
const OUR_OWN = /\.capseek-(journal|wal|shm)$|^\..*\.[a-z\d]{8,}\.(old|part)$/;

/** A regular file as it is now; `undefined` if the path names none. */
export function localFileAt(path: string): LocalFile | undefined {
  const stats = statOf(path);
  return stats?.isFile() ? localFileOf(path, stats) : undefined;
}

/** The same for two spellings of one path, such as `a/b` and `./a/b`. */
export function spellingOf(path: string): string {
  return resolve(path);
}

/** Changes when a file is added to a folder or removed from it. */
export function folderStamp(path: string): string {
  return String(statOf(path)?.mtimeNs);
}

function localFileOf(path: string, stats: fs.BigIntStats): LocalFile {
  const [modifiedMs, mode] = [Number(stats.mtimeMs), Number(stats.mode)];
  const [folder, name] = [dirname(path), basename(path)];
  return { path, folder, name, identity: identityOf(stats), fileId: fileIdOf(stats), modifiedMs, mode };
}

function statOf(path: string): fs.BigIntStats | undefined {
  try {
    return fs.statSync(path, { bigint: true });
  } catch (error) {
    if (["ENOENT", "ENOTDIR", "ELOOP"].includes(errnoOf(error) ?? "")) return undefined;
    throw systemError(`examine ${path}`, error);
  }
}

/** Orders names as people do, so that `ring2` comes before `ring10`. */
export function sortedByName<Item>(items: readonly Item[], nameOf: (item: Item) => string): Item[] {
  return items.map((item) => {
    const name = nameOf(item);
    return { item, name, key: name.replace(/\d+/g, (digits) => digits.padStart(24, "0")) };
  }).sort((a, b) => a.key < b.key || (a.key === b.key && a.name < b.name) ? -1 : 1).map(({ item }) => item);
}

/** Which of the things in a folder are wanted, by their path below the start, and how many levels are left. */
interface Pattern {
  readonly matches: (below: string) => boolean;
  readonly below: string;
  readonly levels: number;
}

function walk(listing: Listing, folder: string, pattern?: Pattern): void {
  listing.folders.push([folder, folderStamp(folder)]);
  const prefix = join(folder, "_").slice(0, -1);
  for (const name of sortedByName(attempt(`list ${folder}`, () => fs.readdirSync(folder)), String)) {
    if (name === CATALOGUE_FOLDER || OUR_OWN.test(name)) continue;
    const wanted = pattern?.matches(pattern.below + name) ?? true;
    if (!wanted && pattern!.levels === 1) continue;
    const path = prefix + name;
    const stats = statOf(path);
    if (stats?.isFile()) {
      if (wanted) listing.files.push({ input: path, found: true, local: localFileOf(path, stats) });
      continue;
    }
    const link = fs.lstatSync(path, { throwIfNoEntry: false });
    // A link may lead in a circle, and a hidden folder often holds snapshots of the same files.
    const bounded = pattern !== undefined && pattern.levels < Infinity;
    if (stats?.isDirectory() && (bounded || (!link?.isSymbolicLink() && !name.startsWith(".")))) {
      const rest = wanted
        ? undefined
        : { ...pattern!, below: `${pattern!.below}${name}/`, levels: pattern!.levels - 1 };
      walk(listing, path, rest);
    } else if (link && wanted) listing.others.push(path);
  }
}

async function expand(listing: Listing, glob: string): Promise<void> {
  // @ts-types="@types/picomatch"
  const { default: picomatch } = await import("picomatch");
  const parts = glob.replaceAll(sep, "/").split("/");
  // A folder that exists is meant literally, whatever its name has in it.
  let fixed = parts.findIndex((part, at) => isGlob(part) && !statOf(parts.slice(0, at + 1).join("/")));
  if (fixed < 0) fixed = parts.length - 1;
  const base = fixed === 0 ? "." : dirname(`${parts.slice(0, fixed).join("/")}/_`);
  const rest = parts.slice(fixed).filter(Boolean);
  const levels = rest.some((part) => part.includes("**")) ? Infinity : rest.length;
  if (statOf(base)?.isDirectory()) walk(listing, base, { matches: picomatch(rest.join("/")), below: "", levels });
}

/**
 * Expands folders, with those below them, and globs. A name that exists is never a glob. Unless `mayBeEmpty`, a glob
 * that matches nothing is an error. A named file that is missing is left for whoever opens it to report.
 */
export async function listFiles(inputs: readonly Input[], { mayBeEmpty = false } = {}): Promise<Listing> {
  const listing: Listing = { files: [], folders: [], others: [] };
  for (const input of inputs) {
    const path = pathOf(input);
    const stats = path === undefined ? undefined : statOf(path);
    if (stats?.isDirectory()) walk(listing, path!);
    else if (stats || typeof input !== "string" || path !== input || !isGlob(input)) {
      listing.files.push({ input, found: false, local: stats?.isFile() ? localFileOf(path!, stats) : undefined });
    } else {
      const before = listing.files.length;
      await expand(listing, input);
      if (listing.files.length > before || mayBeEmpty) continue;
      throw new CaptureError("NOT_FOUND", `Cannot open ${input}: no such file, and no file matches it as a pattern`);
    }
  }
  return listing;
}
