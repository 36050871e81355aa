/** A name that is not UTF-8 is spelled with escapes, as in `caf\xe9.pcap`, which survive JSON, SQLite and a terminal. */
import { Buffer, isUtf8 } from "node:buffer";
import fs from "node:fs";
import process from "node:process";
import { deno, libcNow } from "./libc.ts";
import { orNothing } from "./system_error.ts";

const ESCAPE = /\\x([89a-f][\da-f])/g;

/** Linux's flags for `open`. */
const [O_CLOEXEC, O_PATH] = [0x80000, 0x200000];

/** Where the fields of Linux's `dirent64` are. */
const [RECORD_LENGTH, NAME] = [16, 19];

/** The descriptor behind the latest path that was given to Deno. */
let latest = -1;

/** The bytes of a path that has escapes, unless a file has that very name. */
function bytesOf(path: string): Buffer | undefined {
  if (!path.includes("\\x") || process.platform === "win32" || fs.existsSync(path)) return undefined;
  const text = Buffer.from(path).toString("latin1");
  return Buffer.from(text.replace(ESCAPE, (_, hex) => String.fromCharCode(parseInt(hex, 16))), "latin1");
}

function open(path: Buffer, flags: number): number {
  return libcNow()?.("open", Buffer.concat([path, Buffer.of(0)]), flags | O_CLOEXEC) ?? -1;
}

/** What to give `node:fs` for a path. Deno takes only UTF-8, so it gets a name in /proc that holds until the next call. */
export function systemPath(path: string, flags = 0): string | Buffer {
  const bytes = bytesOf(path);
  if (!bytes || !deno) return bytes ?? path;
  if (latest >= 0) libcNow()!("close", latest);
  latest = open(bytes, O_PATH | flags);
  return latest < 0 ? path : `/proc/self/fd/${latest}`;
}

/** As `lstat`, for a path that may have escapes. */
export function linkStatOf(path: string): fs.Stats | undefined {
  const own = systemPath(path, fs.constants.O_NOFOLLOW);
  return (deno && own !== path ? fs.statSync : fs.lstatSync)(own, { throwIfNoEntry: false });
}

/** The names in a folder. Where their bytes cannot be had, those that are not UTF-8 have U+FFFD in them. */
export function namesIn(folder: string): string[] {
  const names = fs.readdirSync(systemPath(folder));
  if (!names.some((name) => name.includes("\ufffd"))) return names;
  const raw = deno ? namesByLibc(folder) : fs.readdirSync(systemPath(folder), "buffer");
  return raw?.map(spelled) ?? names;
}

function spelled(name: Buffer): string {
  const escape = (character: string): string => `\\x${character.charCodeAt(0).toString(16)}`;
  return isUtf8(name) ? name.toString() : name.toString("latin1").replace(/[\x80-\xff]/g, escape);
}

/** The process's last arguments with escapes, where the runtime has put U+FFFD for bytes that are not UTF-8. */
export function withEscapes(args: readonly string[]): readonly string[] {
  if (!args.some((word) => word.includes("\ufffd"))) return args;
  const raw = orNothing(() => fs.readFileSync("/proc/self/cmdline", "latin1"))?.split("\0").slice(-args.length - 1, -1);
  return args.map((word, at) => {
    const bytes = Buffer.from(raw?.[at] ?? "", "latin1");
    return bytes.toString() === word
      ? bytes.toString("latin1").split("/").map((part) => spelled(Buffer.from(part, "latin1"))).join("/")
      : word;
  });
}

function namesByLibc(folder: string): Buffer[] | undefined {
  const fd = open(bytesOf(folder) ?? Buffer.from(folder), fs.constants.O_RDONLY);
  if (fd < 0) return undefined;
  const [libc, names] = [libcNow()!, [] as Buffer[]];
  try {
    if (!fs.existsSync(`/proc/self/fd/${fd}`)) return undefined;
    for (;;) {
      const records = Buffer.alloc(65_536);
      const length = libc("getdents64", fd, records, records.length);
      if (length <= 0) return length < 0 ? undefined : names.filter((name) => !/^\.\.?$/.test(String(name)));
      for (let at = 0; at < length; at += records.readUInt16LE(at + RECORD_LENGTH)) {
        names.push(records.subarray(at + NAME, records.indexOf(0, at + NAME)));
      }
    }
  } catch {
    // Deno lets only a program with all permissions look into /proc.
    return undefined;
  } finally {
    libc("close", fd);
  }
}
