/** Turns folders, globs and lists into files. Work on one file does not load this. */
import fs from "node:fs";
import { basename, dirname, join, resolve, sep } from "node:path";
import { CaptureError, detectArchive, detectCompression, toHex, type WarningListener } from "@capseek/codec";
import { headOf, knownTable, memberIdentity, memberPathOf, versionsWarning } from "../archives/locate.ts";
import type { Identity } from "../source/identity.ts";
import { linkStatOf, namesIn, systemPath } from "../system/system_path.ts";
import { attempt, errnoOf, orNothing, systemError } from "../system/system_error.ts";
import { fileIdOf } from "../system/file_id.ts";
import { type FileStats, statPath } from "../system/file_stats.ts";
import { identityOf } from "../source/file_source.ts";
import { type Input, isGlob, openStored, pathOf } from "../source/open_source.ts";
import { readBytes } from "../source/source.ts";

/** One of several inputs. Nothing has been read of it, so it may be no capture. */
export interface ListedFile {
  readonly input: Input;
  /** Whether it was found in a folder or by a glob, rather than named. */
  readonly found: boolean;
  /** The place of the input that stands for it. */
  readonly given: number;
  /** For a regular local file: what it was when it was listed. */
  readonly local?: LocalFile;
}

/** A regular file, or a member of an archive, at one moment. */
export interface LocalFile {
  readonly path: string;
  /** The path in two parts. */
  readonly folder: string;
  readonly name: string;
  readonly identity: Identity;
  readonly fileId: string;
  /** For a member of an archive: the archive's own `fileId`. */
  readonly archiveId?: string;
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
  /** What was found and cannot be opened: under its name or, where damage is allowed, as its archive stores it. */
  readonly unreadable: [path: string, reason: string][];
}

/** How inputs are expanded. */
export interface ListOptions {
  /** A glob that matches nothing is no error. */
  readonly mayBeEmpty?: boolean;
  /** Hears of an archive that is damaged, whose members before the damage are then listed. Otherwise that is an error. */
  readonly onDamage?: WarningListener;
  /** Hears of a member that its archive has in several versions. */
  readonly onVersions?: WarningListener;
}

/** Why those `others` are passed over. */
export const NOT_LOOKED_INTO =
  "it is a broken link, a pipe, or a hidden or linked folder, which is read only if it is named";

/** The folder in which the catalogue and the indexes of a folder's captures are kept. */
export const CATALOGUE_FOLDER = ".capseek";

/** SQLite's files beside an index, a recorder's lock, and outputs that are not whole yet. Their first bytes do not say so. */
const OUR_OWN = /\.capseek-(journal|wal|shm|parts|lock|new)$|^\..*\.[a-z\d]{8,}\.(old|part)$/;

/** Looking into each of a sensor's thousands of files would be slow, so among those only these are taken for archives. */
const ARCHIVE_NAME = /\.(zip|t(ar|gz|zst|xz|bz2?|lz4))\b/i;

/** The coarsest step of a folder's time. */
const FOLDER_CLOCK_MS = 2000;

/** Up to this many named files are all looked into. */
const FEW_INPUTS = 100;

/** macOS keeps a file's attributes in an AppleDouble file, whose name starts with "._". In a zip they have a folder. */
const [APPLE_DOUBLE, MAC_FOLDER] = ["00051607", "__MACOSX"];

const NOT_UTF8 = "its name is not UTF-8, and Deno can open such a name only on Linux with --allow-all; rename it";

function isIgnored(name: string): boolean {
  return name === CATALOGUE_FOLDER || name === MAC_FOLDER || OUR_OWN.test(name);
}

/** A regular file as it is now; `undefined` if the path names none. */
export function localFileAt(path: string): LocalFile | undefined {
  const stats = statOf(path);
  if (stats) return stats.isFile() ? localFileOf(path, stats) : undefined;
  const member = memberPathOf(path);
  const archive = member && localFileAt(member.archive);
  return archive && memberOf(archive, member.name, path);
}

/** Until this process has listed or opened an archive, any member of it is taken to be there, with a size of 0. */
function memberOf(archive: LocalFile, name: string, path: string): LocalFile | undefined {
  const table = knownTable(archive.path, archive.identity);
  const extent = table ? table.members.get(name) : { size: 0, offset: `/${name}` };
  if (!extent) return undefined;
  const identity = memberIdentity(archive.identity, name, extent.size);
  const [fileId, archiveId] = [`${archive.fileId}/${extent.offset}`, archive.fileId];
  return { ...archive, path, folder: dirname(path), name: basename(path), identity, fileId, archiveId };
}

/** Whether a path is a symbolic link. */
export function isLink(path: string): boolean {
  return orNothing(() => linkStatOf(path)?.isSymbolicLink()) ?? false;
}

/** The same for two spellings of one path, such as `a/b` and `./a/b`. */
export function spellingOf(path: string): string {
  return resolve(path);
}

/** Changes when a file is added to a folder or removed from it. */
export function folderStamp(path: string): string {
  return String(orNothing(() => fs.statSync(systemPath(path), { bigint: true }))?.mtimeNs);
}

function localFileOf(path: string, stats: FileStats): LocalFile {
  const [modifiedMs, mode] = [Number(stats.mtimeMs), Number(stats.mode)];
  const [folder, name] = [dirname(path), basename(path)];
  return { path, folder, name, identity: identityOf(stats), fileId: fileIdOf(stats, path), modifiedMs, mode };
}

function statOf(path: string): FileStats | undefined {
  try {
    return statPath(systemPath(path));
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

/** A listing, and the place of the input that is being added to it. */
type Walked = Listing & { given: number };

/** Which of the things in a folder are wanted, by their path below the start, and how many levels are left. */
interface Pattern {
  readonly matches: (below: string) => boolean;
  readonly below: string;
  readonly levels: number;
}

/**
 * A file that is compressed while its folder is read can be missed under both of its names. So a folder that is being
 * written is read again for new names: once, and for as long as the caller adds to `missed` names that have gone.
 */
function* namesWhileChanging(folder: string, missed: string[]): Generator<string, void> {
  const [begun, seen] = [Date.now(), new Set<string>()];
  for (let passes = 1;; passes++) {
    const names = attempt(`list ${folder}`, () => namesIn(folder)).filter((name) => !seen.has(name));
    yield* sortedByName(names, String);
    const isBusy = passes === 1 && Number(statOf(folder)?.mtimeMs) > begun - FOLDER_CLOCK_MS;
    if (missed.splice(0).length === 0 && !isBusy) return;
    for (const name of names) seen.add(name);
  }
}

function walk(listing: Walked, folder: string, pattern?: Pattern): void {
  const { given } = listing;
  listing.folders.push([folder, folderStamp(folder)]);
  const prefix = join(folder, "_").slice(0, -1);
  const missed: string[] = [];
  for (const name of namesWhileChanging(folder, missed)) {
    if (isIgnored(name)) continue;
    const wanted = pattern?.matches(pattern.below + name) ?? true;
    if (!wanted && pattern!.levels === 1) continue;
    const path = prefix + name;
    const stats = statOf(path);
    if (stats?.isFile()) {
      if (wanted) listing.files.push({ input: path, found: true, given, local: localFileOf(path, stats) });
      continue;
    }
    const link = linkStatOf(path);
    if (!link && name.includes("\ufffd")) listing.unreadable.push([path, NOT_UTF8]);
    else if (!link) missed.push(name);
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

async function expand(listing: Walked, glob: string): Promise<void> {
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

async function isAppleDouble({ found, local }: ListedFile): Promise<boolean> {
  if (!found || !local?.name.startsWith("._")) return false;
  const source = await openStored(local.path).catch(() => undefined);
  try {
    return source !== undefined && toHex(await readBytes(source, 0, 4)) === APPLE_DOUBLE;
  } finally {
    await source?.close();
  }
}

/** What an archive holds, by the rules for a folder; `undefined` if the file is no archive. */
async function membersIn(
  { local: archive, given }: Required<ListedFile>,
  { others, unreadable }: Listing,
  { onDamage, onVersions }: ListOptions,
): Promise<ListedFile[] | undefined> {
  const head = headOf(archive.path);
  if (archive.archiveId || !(detectArchive(head) || detectCompression(head))) return undefined;
  const table = await (await import("../archives/archive.ts")).tableOf(archive.path).catch((error) => {
    if (!statOf(archive.path)) return undefined;
    if (!(error instanceof CaptureError) || !["TRUNCATED", "MALFORMED"].includes(error.code)) throw error;
    const { code, message, offset } = error;
    if (!onDamage) throw new CaptureError(code, `${message}; --allow-damage reads the other files`, { offset });
    onDamage({ code: "MALFORMED_BLOCK", message: `${message}; it is left out`, offset });
    return null;
  });
  if (!table) return table === null ? [] : undefined;
  if (table.damage) {
    const { code, message, offset } = table.damage;
    if (!onDamage) throw new CaptureError(code, `${message}; --allow-damage reads up to it`, { offset });
    onDamage({ code: "MALFORMED_BLOCK", message: `${message}; it is read only that far`, offset });
    table.damageIsTold = true;
  }
  const now = localFileAt(archive.path) ?? archive;
  const repeated = [...table.members.keys()].find((name) => table.members.has(`${name}~2`));
  const warning = repeated && versionsWarning(`${archive.path}${sep}${repeated}`, "packets may count twice");
  if (warning) onVersions?.(warning);
  return sortedByName([...table.members.keys()], (name) => name.replaceAll("/", "\0")).flatMap((name) => {
    const [parts, path] = [name.split("/"), `${archive.path}${sep}${name.replaceAll("/", sep)}`];
    if (parts.some(isIgnored)) return [];
    const local = parts.slice(0, -1).some((part) => part.startsWith(".")) ? undefined : memberOf(now, name, path);
    const problem = onDamage && table.members.get(name)?.problem;
    if (!local) others.push(path);
    else if (problem) unreadable.push([path, problem]);
    return local && !problem ? { input: path, found: true, given, local } : [];
  });
}

/**
 * Expands folders, with those below them, archives and globs. A name that exists is never a glob. A named file that is
 * missing is left for whoever opens it to report.
 */
export async function listFiles(inputs: readonly Input[], options: ListOptions = {}): Promise<Listing> {
  const listing: Walked = { files: [], folders: [], others: [], unreadable: [], given: 0 };
  for (const [given, input] of inputs.entries()) {
    listing.given = given;
    const path = pathOf(input);
    const stats = path === undefined ? undefined : statOf(path);
    const member = path !== undefined && !stats && memberPathOf(path);
    if (stats?.isDirectory()) walk(listing, path!);
    else if (member) {
      await (await import("../archives/archive.ts")).tableOf(member.archive);
      const warning = versionsWarning(path!);
      if (warning) options.onVersions?.(warning);
      listing.files.push({ input, found: false, given, local: localFileAt(path!) });
    } else if (stats || typeof input !== "string" || path !== input || !isGlob(input)) {
      listing.files.push({
        input,
        found: false,
        given,
        local: stats?.isFile() ? localFileOf(path!, stats) : undefined,
      });
    } else {
      const before = listing.files.length;
      await expand(listing, input);
      if (listing.files.length > before || options.mayBeEmpty) continue;
      throw new CaptureError("NOT_FOUND", `Cannot open ${input}: no such file, and no file matches it as a pattern`);
    }
  }
  for (const file of listing.files.splice(0)) {
    const { local, found } = file;
    const mayBeArchive = local && ((!found && inputs.length <= FEW_INPUTS) || ARCHIVE_NAME.test(local.name));
    for (const each of (mayBeArchive && await membersIn({ ...file, local }, listing, options)) || [file]) {
      if (!await isAppleDouble(each)) listing.files.push(each);
    }
  }
  return listing;
}
