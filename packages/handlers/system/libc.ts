import process from "node:process";
import { orNothing } from "./system_error.ts";

/** The few C functions that neither runtime offers, with their parameters. Each returns -1 on failure. */
const FUNCTIONS = {
  flock: ["i32", "i32"],
  fcntl: ["i32", "i32", "i32"],
  open: ["buffer", "i32"],
  close: ["i32"],
  getdents64: ["i32", "buffer", "usize"],
  statx: ["i32", "buffer", "i32", "i32", "buffer"],
  fstatfs: ["i32", "buffer"],
  getxattr: ["buffer", "buffer", "buffer", "usize"],
  fgetxattr: ["i32", "buffer", "buffer", "usize"],
  fsetxattr: ["i32", "buffer", "buffer", "usize", "i32"],
  fremovexattr: ["i32", "buffer"],
} as const;

const C_TYPES = { i32: "int", usize: "size_t", buffer: "void *" };

type Name = keyof typeof FUNCTIONS;
type Argument = number | Uint8Array;

/** Calls a C function, and returns its result, or on failure the negated errno. */
export type Libc = (name: Name, ...args: Argument[]) => number;

/** An open file of Deno's own. */
export interface DenoFile {
  tryLockSync(exclusive: boolean): boolean;
  unlockSync(): void;
  seekSync(offset: number, whence: 0): number;
  readSync(buffer: Uint8Array): number | null;
  writeSync(bytes: Uint8Array): number;
  write(bytes: Uint8Array): Promise<number>;
  statSync(): { dev: number; ino: number | null };
  truncateSync(length: number): void;
  syncDataSync(): void;
  close(): void;
}

/** A file's status as Deno gives it. */
interface DenoFileInfo extends Record<"dev" | "size", number>, Record<"isFile" | "isDirectory", boolean> {
  readonly ino: number | null;
  readonly mode: number | null;
  readonly mtime: Date | null;
  readonly ctime: Date | null;
}

/** The parts of Deno's API that this package uses. */
export interface Runtime {
  statSync(path: string): DenoFileInfo;
  openSync(path: string, options: { read: true; write: boolean }): DenoFile;
  permissions: { querySync(permission: object): { state: string } };
  dlopen(path: string, symbols: object): { symbols: Record<string, (...args: Argument[]) => number>; close(): void };
  UnsafePointer: { of(bytes: Uint8Array): unknown; value(pointer: unknown): bigint; create(address: bigint): unknown };
  UnsafePointerView: { new (pointer: unknown): { getInt32(): number }; getCString(pointer: unknown): string };
}

/** Deno's own API; `undefined` under Node. */
export const deno: Runtime | undefined = (globalThis as unknown as { Deno?: Runtime }).Deno;

/** Whether a permission can be used without Deno stopping to ask for it. Node never asks. */
export function isGranted(permission: { name: "env" | "ffi" | "read"; variable?: string; path?: URL }): boolean {
  return !deno || deno.permissions.querySync(permission).state === "granted";
}

let loaded: Promise<Libc> | undefined;
let byKoffi: Libc | undefined;

/** The C library. Rejects under Node without koffi, and under Deno without `--allow-ffi` or outside Linux. */
export function loadLibc(): Promise<Libc> {
  return loaded ??= deno ? Promise.resolve(deno).then(bindByDeno) : bindByKoffi().then((libc) => byKoffi = libc);
}

/** Linux's C library, if it can be had without waiting. Under Node that is only after `loadLibc`. */
export function libcNow(): Libc | undefined {
  return process.platform !== "linux" ? undefined : deno ? orNothing(() => bindByDeno(deno)) : byKoffi;
}

/** The name of the extended attribute that holds a file's access control list. */
export const ACL_ATTRIBUTE: Uint8Array = new TextEncoder().encode("system.posix_acl_access\0");

/** Whether a file is seen to have an access control list. Under Node that can be seen only after `loadLibc`. */
export function hasAccessList(path: string): boolean {
  return (libcNow()?.("getxattr", new TextEncoder().encode(`${path}\0`), ACL_ATTRIBUTE, new Uint8Array(1), 0) ?? 0) > 0;
}

/** Loading koffi would take Deno ten times as long as these calls do. */
function bindByDeno(runtime: Runtime): Libc {
  // Asking first keeps Deno from prompting for something that the work can do without.
  if (!isGranted({ name: "ffi" })) throw new Error("it needs --allow-ffi");
  runtime.dlopen("libc.so.6", {}).close();
  return (name, ...args) => {
    const library = runtime.dlopen("libc.so.6", {
      [name]: { parameters: FUNCTIONS[name], result: "i32" },
      __errno_location: { parameters: [], result: "pointer" },
    });
    try {
      const errno = new runtime.UnsafePointerView(library.symbols.__errno_location!());
      const result = library.symbols[name]!(...args);
      return result < 0 ? -errno.getInt32() : result;
    } finally {
      library.close();
    }
  };
}

async function bindByKoffi(): Promise<Libc> {
  const { default: koffi } = await import("koffi");
  const library = koffi.load(null);
  const bound: Partial<Record<Name, (...args: Argument[]) => number>> = {};
  return (name, ...args) => {
    const call = bound[name] ??= library.func(name, "int", FUNCTIONS[name].map((type) => C_TYPES[type]));
    const result = call(...args);
    return result < 0 ? -koffi.errno() : result;
  };
}
