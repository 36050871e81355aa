/** What can be told of archives without waiting, and without loading their readers. */
import fs from "node:fs";
import { basename, dirname, resolve } from "node:path";
import process from "node:process";
import { detectArchive, detectCompression, type Warning } from "@capseek/codec";
import type { Identity } from "../source/identity.ts";
import { orNothing } from "../system/system_error.ts";
import { systemPath } from "../system/system_path.ts";
import type { Table } from "./table.ts";

/** A path such as `evidence.zip/day1/a.pcap`, in its two parts. */
export interface MemberPath {
  readonly archive: string;
  readonly name: string;
}

const TABLES = "capseek archive tables";

/** The tables that have been read, by each archive's full path. A thread starts with a copy of its parent's. */
export function knownTables(): Map<string, Table> {
  const threads = process.getBuiltinModule("node:worker_threads");
  if (!threads.getEnvironmentData(TABLES)) threads.setEnvironmentData(TABLES, new Map());
  return threads.getEnvironmentData(TABLES) as Map<string, Table>;
}

/** An archive's table, if it has been read since the archive last changed. */
export function knownTable(path: string, identity: Identity): Table | undefined {
  const table = knownTables().get(resolve(path));
  return table?.version === JSON.stringify(identity) ? table : undefined;
}

/** A member changes whenever its archive does. */
export function memberIdentity(archive: Identity, name: string, size: number): Identity {
  return { size, stamp: `${archive.stamp}/${archive.size}`, file: `${archive.file}/${name}` };
}

/** The first bytes of a regular file; none if they cannot be read. */
export function headOf(path: string): Uint8Array {
  const head = new Uint8Array(2048);
  const count = orNothing(() => {
    const fd = fs.openSync(systemPath(path), "r");
    try {
      return fs.readSync(fd, head, 0, head.length, 0);
    } finally {
      fs.closeSync(fd);
    }
  });
  return head.subarray(0, count ?? 0);
}

/** Whether a regular file is an archive. Only gzip can be undone without waiting, so for the rest the name must say so. */
export function isArchive(path: string): boolean {
  const head = headOf(path);
  if (detectArchive(head)) return true;
  const compression = detectCompression(head);
  const start = compression === "gzip" && orNothing(() => {
    const { gunzipSync, constants } = process.getBuiltinModule("node:zlib");
    // A small file's trailer is left out, so that a wrong checksum does not hide what the file is.
    return gunzipSync(head.subarray(0, -8), { finishFlush: constants.Z_SYNC_FLUSH });
  });
  if (start && start.length >= 512) return detectArchive(start) === "tar";
  return compression !== undefined && /\.t(ar|gz|zst|xz|bz2?|lz4)\b/i.test(basename(path));
}

/** Splits a path that leads through a file that may be an archive; `undefined` for any other path. */
export function memberPathOf(path: string): MemberPath | undefined {
  for (let archive = path, name = ""; archive !== dirname(archive); archive = dirname(archive)) {
    const stats = orNothing(() => fs.statSync(systemPath(archive)));
    if (stats) {
      const head = name && stats.isFile() && headOf(archive);
      return head && (detectArchive(head) || detectCompression(head)) ? { archive, name } : undefined;
    }
    name = basename(archive) + (name && `/${name}`);
  }
  return undefined;
}

/** For the path of a member whose archive has been read: says so if that has a later version of it. */
export function versionsWarning(path: string, outcome = "only the first is read"): Warning | undefined {
  const member = memberPathOf(path), table = member && knownTables().get(resolve(member.archive));
  if (!table?.members.has(`${member!.name}~2`)) return undefined;
  return { code: "SAME_CONTENT", message: `${path} is in its archive again, as ${path}~2, so ${outcome}` };
}
