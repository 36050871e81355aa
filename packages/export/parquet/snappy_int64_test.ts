import assert from "node:assert/strict";
import { duckDbText, hasDuckDb } from "testing/duckdb.ts";
import { needs, range, scratch } from "testing/support.ts";
import { ParquetFile } from "./parquet_file.ts";

Deno.test("DuckDB reads plain 64-bit integers, whichever of their bytes change", needs(hasDuckDb), async () => {
  using temp = scratch();
  const steps = range(0, 62).flatMap((bit) => [0n, 0n, 1n << BigInt(bit), null, -(1n << BigInt(bit)), -1n]);
  for (const values of [[7n], steps]) {
    const path = temp.file("table.parquet", new Uint8Array());
    const sink = { write: (bytes) => Deno.writeFile(path, bytes, { append: true }) };
    const file = await ParquetFile.open(sink, [{ name: "n", type: "nanoseconds" }]);
    for (const value of values) file.set(0, value), file.endRow();
    await file.finish();
    assert.deepEqual(await duckDbText(`from '${path}'`), values.map((value) => [String(value ?? "")]));
  }
});
