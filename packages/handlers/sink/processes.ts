import fs from "node:fs";
import process from "node:process";
import { fileIdOf } from "../system/file_id.ts";
import { orNothing } from "../system/system_error.ts";

/** An open file of some process, as Linux shows it under /proc. */
export interface Descriptor {
  readonly pid: string;
  readonly fd: string;
  /** A path, or for a pipe "pipe:[INODE]". */
  readonly link: string;
}

/** The descriptors of a process; none outside Linux, for another user's process, or under Deno without `-A`. */
export function descriptorsOf(pid: string): Descriptor[] {
  if (process.platform !== "linux") return [];
  return (orNothing(() => fs.readdirSync(`/proc/${pid}/fd`)) ?? [])
    .map((fd) => ({ pid, fd, link: orNothing(() => fs.readlinkSync(`/proc/${pid}/fd/${fd}`)) ?? "" }));
}

/** The descriptors of all other processes that can be seen. */
export function descriptorsOfOthers(): Descriptor[] {
  const own = process.platform === "linux" && orNothing(() => fs.readlinkSync("/proc/self"));
  const names = own ? orNothing(() => fs.readdirSync("/proc")) ?? [] : [];
  return names.filter((name) => /^\d+$/.test(name) && name !== own).flatMap(descriptorsOf);
}

/** The link's own permissions tell how a descriptor was opened. */
export function isOpenTo(access: "read" | "write", { pid, fd }: Pick<Descriptor, "pid" | "fd">): boolean {
  const mode = orNothing(() => fs.lstatSync(`/proc/${pid}/fd/${fd}`).mode) ?? 0;
  return (mode & (access === "read" ? 0o400 : 0o200)) !== 0;
}

/** The identity of what a descriptor has open. */
export function fileIdBehind({ pid, fd }: Descriptor): string | undefined {
  const path = `/proc/${pid}/fd/${fd}`;
  return orNothing(() => fileIdOf(fs.statSync(path, { bigint: true }), path));
}

/** Whether a descriptor has a file open in this way, under any name. */
export function refersTo(
  open: Descriptor,
  { path, stats }: { path: string; stats: fs.BigIntStats },
  access: "read" | "write",
): boolean {
  if (!open.link.startsWith("/") || !isOpenTo(access, open)) return false;
  // Examining a stranger's file could hang on a dead network mount, so the inode is compared first where it is given.
  const info = orNothing(() => fs.readFileSync(`/proc/${open.pid}/fdinfo/${open.fd}`, "utf8")) ?? "";
  const [, inode] = /^ino:\s*(\d+)/m.exec(info) ?? [];
  return (!inode || !stats.ino || Number(inode) === Number(stats.ino)) && fileIdBehind(open) === fileIdOf(stats, path);
}

/** Such as "tcpdump (process 4242)". */
export function processName(pid: string): string {
  const name = orNothing(() => fs.readFileSync(`/proc/${pid}/comm`, "utf8").trim());
  return name ? `${name} (process ${pid})` : `process ${pid}`;
}
