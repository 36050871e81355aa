// @ts-types="@types/better-sqlite3"
import type Sqlite from "better-sqlite3";
import { CaptureError, messageOf } from "@capseek/codec";

/** An open SQLite database. */
export type Database = Sqlite.Database;

/** A prepared SQLite statement. */
export type Statement = Sqlite.Statement<unknown[], unknown>;

/** Opens a database file, or for "" a private one that stays in memory until it outgrows its cache. */
export type OpenDatabase = (path: string) => Database;

/** How long to wait for another process's transaction. */
const BUSY_TIMEOUT_MS = 60_000;

let loaded: OpenDatabase | undefined;

/** Whether SQLite can be loaded without Deno asking for a permission. */
export function sqliteIsPermitted(): boolean {
  type Permissions = { querySync(descriptor: { name: string }): { state: string } };
  const permissions = (globalThis as { Deno?: { permissions: Permissions } }).Deno?.permissions;
  return !permissions || permissions.querySync({ name: "ffi" }).state === "granted";
}

/** Loads SQLite on first use: reading forwards needs neither the time nor the permission that this takes. */
export async function loadSqlite(): Promise<OpenDatabase> {
  if (loaded) return loaded;
  try {
    // @ts-types="@types/better-sqlite3"
    const { default: Constructor } = await import("better-sqlite3");
    new Constructor(":memory:").close();
    return loaded = (path) => new Constructor(path, { timeout: BUSY_TIMEOUT_MS, fileMustExist: path !== "" });
  } catch (cause) {
    const reason = messageOf(cause).split("\n")[0];
    throw new CaptureError("UNAVAILABLE", `Cannot load SQLite, which the index needs: ${reason}`, { cause });
  }
}
