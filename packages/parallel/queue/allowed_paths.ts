import fs from "node:fs";
import { dirname, isAbsolute, join, parse, resolve, sep } from "node:path";
import process from "node:process";
import { CaptureError, invalid } from "@capseek/codec";
import { errnoOf, orNothing, systemError } from "@capseek/handlers";

/** As many as Linux follows. */
const MOST_LINKS = 40;

const SEPARATORS = sep === "/" ? "/" : /[\\/]/;

/** What a symbolic link says; `undefined` if the path is something else, or nothing yet. */
function linkAt(path: string): string | undefined {
  try {
    return fs.lstatSync(path).isSymbolicLink() ? fs.readlinkSync(path) : undefined;
  } catch (error) {
    if (errnoOf(error) === "ENOENT" || errnoOf(error) === "ENOTDIR") return undefined;
    throw systemError(`examine ${path}`, error);
  }
}

/** Where an absolute path leads, name by name. Unlike `realpath`, it follows links to files that do not exist yet. */
function destinationOf(path: string): string {
  let reached = parse(path).root;
  const left = path.slice(reached.length).split(SEPARATORS);
  for (let links = 0, name; (name = left.shift()) !== undefined;) {
    const next = name === ".." ? dirname(reached) : join(reached, name);
    const target = linkAt(next);
    if (target === undefined) reached = next;
    else if (++links > MOST_LINKS) throw invalid(`Cannot follow ${path}: it has too many symbolic links`);
    else {
      const { root } = parse(target);
      reached = root || reached;
      left.unshift(...target.slice(root.length).split(SEPARATORS));
    }
  }
  return reached;
}

function isUnder(place: string, prefix: string, separator: string): boolean {
  return place === prefix || place.startsWith(prefix.endsWith(separator) ? prefix : prefix + separator);
}

/** A URL's parser, a proxy or a store may take such a key for one outside its prefix. */
const CLIMBING_KEY = /(^|[/\\]|%2f|%5c)(\.|%2e){2}($|[/\\?#]|%2f|%5c)|[\t\r\n]/i;

/** The folders and the prefixes of buckets that a worker may use. */
export class AllowedPaths {
  readonly #folders: string[] = [];
  readonly #buckets: string[] = [];

  constructor(prefixes: readonly string[]) {
    if (!Array.isArray(prefixes) || prefixes.length === 0) {
      throw invalid("Cannot start a worker: it must be allowed at least one folder or s3:// prefix");
    }
    for (const prefix of prefixes) {
      if (/^s3:\/\/[^/@]+(\/|$)/.test(prefix)) this.#buckets.push(prefix);
      else if (typeof prefix !== "string" || prefix === "" || /^\w+:\/\//.test(prefix)) {
        throw invalid("Cannot allow one of the prefixes: expected a folder, or s3://bucket/prefix/");
      } else {
        const folder = destinationOf(isAbsolute(prefix) ? prefix : process.cwd() + sep + prefix);
        if (!orNothing(() => fs.statSync(folder))) {
          throw new CaptureError("NOT_FOUND", `Cannot allow ${prefix}: there is no such folder`);
        }
        this.#folders.push(folder);
      }
    }
  }

  /** Throws unless a capture may be read: an object, or a path that is no folder, pipe or device. */
  checkInput(place: string): void {
    if (place.startsWith("s3://")) {
      if (!CLIMBING_KEY.test(place) && this.#buckets.some((prefix) => isUnder(place, prefix, "/"))) return;
      throw refusal(place);
    }
    this.checkPath(place);
  }

  /** Throws unless a local file may be read and written, whether or not it exists. */
  checkPath(path: string): void {
    if (!isAbsolute(path) || path.includes("\0")) throw refusal(path);
    // The system takes ".." after following a link, but code that joins paths takes it before. A file that is replaced
    // is first written beside its name, so its folder counts as well as where the name leads.
    const places = [path, resolve(path), dirname(path)].map(destinationOf);
    if (!places.every((place) => this.#folders.some((folder) => isUnder(place, folder, sep)))) throw refusal(path);
    if (orNothing(() => fs.statSync(path))?.isFile() === false) throw invalid(`Cannot use ${path}: it is not a file`);
  }

  /** The same for an index, and for the files that SQLite keeps beside it. */
  checkIndex(path: string): void {
    for (const suffix of ["", "-journal", "-wal", "-shm"]) this.checkPath(path + suffix);
  }
}

function refusal(place: string): CaptureError {
  return new CaptureError("ACCESS_DENIED", `Cannot use ${place}: it is outside the worker's --allow prefixes`);
}
