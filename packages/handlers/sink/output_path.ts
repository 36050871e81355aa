import fs from "node:fs";
import { basename, dirname, isAbsolute, resolve, sep } from "node:path";
import process from "node:process";
import { attempt, orNothing, systemError } from "../system/system_error.ts";

/** As many as Linux follows. */
const MOST_LINKS = 40;

/** What is at a path that is about to be written. Throws for a folder. */
export function examine(path: string): fs.BigIntStats | undefined {
  const stats = attempt(`write ${path}`, () => fs.statSync(path, { bigint: true, throwIfNoEntry: false }));
  if (stats?.isDirectory()) throw systemError(`write ${path}`, { code: "EISDIR" });
  return stats;
}

/** The descriptor of this process that a path such as /dev/stdout or /dev/fd/3 stands for. */
export function descriptorAt(path: string): number | undefined {
  const plain = resolve(path);
  const standard = ["/dev/stdin", "/dev/stdout", "/dev/stderr"].indexOf(plain);
  if (standard >= 0) return standard;
  const [, fd] = new RegExp(`^/(?:dev|proc/(?:self|thread-self|${process.pid}))/fd/(\\d+)$`).exec(plain) ?? [];
  return fd === undefined ? undefined : Number(fd);
}

/** The absolute name that writing to a path would write to, whether or not a file is there. It stops at a descriptor. */
export function followLinks(path: string): string {
  let name = within(process.cwd(), path);
  for (let count = 0; count < MOST_LINKS && descriptorAt(name) === undefined; count++) {
    const link = orNothing(() => fs.lstatSync(name).isSymbolicLink() && fs.readlinkSync(name));
    if (!link) break;
    name = within(dirname(name), link);
  }
  return name;
}

/** Outside Windows ".." must stay for the system to resolve, since what comes before it may be a link. */
function within(folder: string, path: string): string {
  return process.platform === "win32" ? resolve(folder, path) : isAbsolute(path) ? path : folder + sep + path;
}

/** An unused hidden name in the same folder. */
export function nameBeside(path: string, ending: string): string {
  return within(dirname(path), `.${basename(path).slice(0, 60)}.${Math.random().toString(36).slice(2)}.${ending}`);
}

/** A new name is durable only once its folder is. Not every system can sync a folder, and Deno may not be let in. */
export function syncFolderOf(path: string): void {
  const fd = orNothing(() => fs.openSync(dirname(path), "r"));
  if (fd === undefined) return;
  orNothing(() => fs.fsyncSync(fd));
  fs.closeSync(fd);
}
