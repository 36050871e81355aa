/** DuckDB, as the judge of Parquet. */
import { installed, outside } from "./outside.ts";

const PACKAGE = "@duckdb/node-api";

export const hasDuckDb = installed(PACKAGE);

/** A query's rows as objects. DuckDB is kept from downloading extensions. */
export async function duckDb(query) {
  const settings = { autoinstall_known_extensions: "false", threads: "1" };
  const instance = await outside(PACKAGE).DuckDBInstance.create(":memory:", settings);
  const connection = await instance.connect();
  try {
    return (await connection.runAndReadAll(query)).getRowObjects();
  } finally {
    connection.closeSync();
    instance.closeSync();
  }
}

/** A query's rows as arrays of text, with "" for null. */
export const duckDbText = async (query) =>
  (await duckDb(query)).map((row) => Object.values(row).map((value) => String(value ?? "")));
