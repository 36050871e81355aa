// @ts-types="@types/better-sqlite3"
import type Sqlite from "better-sqlite3";
import process from "node:process";
import { CaptureError, invalid, messageOf } from "@capseek/codec";
import { isGranted } from "@capseek/handlers";

/** An open SQLite database. */
export type Database = Sqlite.Database;

/** A prepared SQLite statement. */
export type Statement = Sqlite.Statement<unknown[], unknown>;

/** Opens a database file, or for "" a private one that stays in memory until it outgrows its cache. */
export type OpenDatabase = (path: string, options?: { readonly?: boolean }) => Database;

/** How long to wait for another process's transaction. SQLite holds the event loop meanwhile, so no signal is heard. */
export const BUSY_TIMEOUT_MS = 1500;

let loaded: OpenDatabase | undefined;

/** Whether SQLite can be loaded without Deno asking for a permission. */
export function sqliteIsPermitted(): boolean {
  return isGranted({ name: "ffi" });
}

/** Loads SQLite on first use: reading forwards needs neither the time nor the permission that this takes. */
export async function loadSqlite(): Promise<OpenDatabase> {
  if (loaded) return loaded;
  try {
    // @ts-types="@types/better-sqlite3"
    const { default: Constructor } = await import("better-sqlite3");
    new Constructor(":memory:").close();
    return loaded = (path, { readonly = false } = {}) =>
      new Constructor(untrimmable(path), { timeout: BUSY_TIMEOUT_MS, fileMustExist: path !== "", readonly });
  } catch (cause) {
    const reason = messageOf(cause).split("\n")[0];
    throw new CaptureError("UNAVAILABLE", `Cannot load SQLite, which the index needs: ${reason}`, { cause });
  }
}

/** better-sqlite3 trims a name, and would open another file. SQLite itself drops the "/." that prevents this. */
function untrimmable(path: string): string {
  if (path === path.trimEnd()) return path;
  if (process.platform === "win32") throw invalid(`Cannot open the index "${path}": its name ends in white space`);
  return `${path}/.`;
}
