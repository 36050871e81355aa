import type { Buffer } from "node:buffer";
import fs from "node:fs";
import process from "node:process";
import { deno } from "./libc.ts";

/** What is needed of a file's status. Node's `BigIntStats` has it all. */
export type FileStats = Pick<fs.BigIntStats, "dev" | "ino" | "size" | "mode" | "mtimeMs" | "ctimeMs"> & {
  isFile(): boolean;
  isDirectory(): boolean;
};

const [YES, NO] = [(): boolean => true, (): boolean => false];

/** The status of what a path leads to. Deno's `node:fs` takes four times as long as its own API, and many files show that. */
export function statPath(path: string | Buffer): FileStats {
  const info = process.platform === "win32" || typeof path !== "string" ? undefined : deno?.statSync(path);
  if (!info?.mtime || !info.ctime || info.ino === null || info.mode === null) {
    return fs.statSync(path, { bigint: true });
  }
  return {
    dev: BigInt(info.dev),
    ino: BigInt(info.ino),
    size: BigInt(info.size),
    mode: BigInt(info.mode),
    mtimeMs: BigInt(info.mtime.getTime()),
    ctimeMs: BigInt(info.ctime.getTime()),
    isFile: info.isFile ? YES : NO,
    isDirectory: info.isDirectory ? YES : NO,
  };
}
