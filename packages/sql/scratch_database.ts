import { CaptureError } from "@capseek/codec";
import { errnoOf } from "@capseek/handlers";
import { type Database, loadSqlite } from "@capseek/index";

/** A private database that goes to a nameless temporary file once it outgrows its cache. Integers come as bigints. */
export async function openScratch(): Promise<Database> {
  const database = (await loadSqlite())("");
  database.exec("PRAGMA temp_store = FILE; PRAGMA journal_mode = OFF; PRAGMA cache_size = -16000");
  return database.defaultSafeIntegers();
}

/** A time as SQLite can hold it exactly: an integer, or text for one beyond 64 bits. */
export function sqlTime(ns: bigint | null): bigint | string | null {
  return ns === null || BigInt.asIntN(64, ns) === ns ? ns : String(ns);
}

/** Turns SQLite's complaints into our error, and leaves any other as it is. */
export function sqlError(action: string, cause: unknown): unknown {
  const code = errnoOf(cause) ?? "";
  // better-sqlite3 throws these two for a wrong number of statements or parameters.
  const ofUsage = cause instanceof RangeError || cause instanceof TypeError;
  if (!code.startsWith("SQLITE_") && !ofUsage) return cause;
  const kind = code === "SQLITE_FULL" ? "DISK_FULL" : /IOERR|CANTOPEN/.test(code) ? "IO" : "INVALID_ARGUMENT";
  return new CaptureError(kind, `Cannot ${action}: ${(cause as Error).message}`, { cause });
}
