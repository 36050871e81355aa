/**
 * A local folder whose files are kept up to date one by one. It is an entry of its own, so that only an export loads it.
 *
 * @module
 */
import fs from "node:fs";
import { basename, dirname, sep } from "node:path";
import { invalid } from "@capseek/codec";
import { localFileAt } from "./files/list_files.ts";
import { attempt, orNothing, succeeds } from "./system/system_error.ts";

export { type LocalFile, localFileAt, spellingOf } from "./files/list_files.ts";

const endsInSeparator = (path: string): boolean => path.endsWith("/") || path.endsWith(sep);

/** Whether a path ends in a separator, or leads to a folder. */
export function namesFolder(path: string): boolean {
  return endsInSeparator(path) || orNothing(() => fs.statSync(path))?.isDirectory() === true;
}

/** Makes a folder if need be. The function that it returns removes the folder again if it was made and is empty. */
export function makeFolder(path: string): () => void {
  if (localFileAt(path.replace(/[\\/]+$/, ""))) {
    throw invalid(`Cannot write to ${path}: it is a file, not a folder`);
  }
  if (fs.existsSync(path)) return () => {};
  attempt(`create ${path}`, () => fs.mkdirSync(path, { recursive: true }));
  return () => orNothing(() => fs.rmdirSync(path));
}

/** The path of a name in a folder. */
export function pathIn(folder: string, name: string): string {
  return endsInSeparator(folder) ? folder + name : folder + sep + name;
}

/** The paths of all that is directly in a folder, sorted. */
export function pathsIn(folder: string): string[] {
  return attempt(`list ${folder}`, () => fs.readdirSync(folder)).sort().map((name) => pathIn(folder, name));
}

/** Deletes the hidden files in which a process that was killed had begun to write a path. */
export function removeUnfinished(path: string): void {
  const beginning = `.${basename(path).slice(0, 60)}.`;
  for (const name of orNothing(() => fs.readdirSync(dirname(path))) ?? []) {
    if (!name.startsWith(beginning) || !/^[a-z\d]+\.part$/.test(name.slice(beginning.length))) continue;
    removeFile(pathIn(dirname(path), name));
  }
}

/** Deletes a file, and returns whether that could be done. */
export function removeFile(path: string): boolean {
  return succeeds(() => fs.rmSync(path));
}

/** Up to `length` of a file's last bytes; none if the path names no regular file. */
export function tailOf(path: string, length: number): Uint8Array {
  if (!localFileAt(path)) return new Uint8Array(0);
  return attempt(`read ${path}`, () => {
    const fd = fs.openSync(path, "r");
    try {
      const { size } = fs.fstatSync(fd);
      const tail = new Uint8Array(Math.min(size, length));
      return tail.subarray(0, fs.readSync(fd, tail, 0, tail.length, size - tail.length));
    } finally {
      fs.closeSync(fd);
    }
  });
}
