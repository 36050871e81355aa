import assert from "node:assert/strict";
import { exportTable } from "capseek";
import { localFileAt } from "@capseek/handlers/folder";
import { duckDbText, hasDuckDb } from "testing/duckdb.ts";
import { needs, root, scratch } from "testing/support.ts";
import { exportPart } from "./part.ts";
import { encodeSelection } from "./plain_selection.ts";
import { provenanceAt, stampOf } from "./provenance.ts";

// Version 0.1.0 wrote this part of v1.pcapng, with delta encodings.
const stored = (name) => Deno.readFileSync(`${root}testdata/stored/${name}`);

Deno.test("a part written by version 0.1.0 gains the new columns without force, once", async () => {
  using temp = scratch();
  const path = temp.file("old.parquet", stored("v1.parquet"));
  // A checkout gives the capture a new stamp, so the old part is given that one.
  const input = temp.file("v1.pcapng", stored("v1.pcapng"));
  const before = { ...provenanceAt(path), stamp: stampOf(localFileAt(input)) };
  const task = { input, path, table: "packets", selection: encodeSelection({}) };
  const replaced = await exportPart({ ...task, before }, { extensions: {} });
  assert.partialDeepStrictEqual(replaced, { state: "replaced", rowCount: 62 });
  assert.deepEqual(replaced.warnings, []);
  assert.partialDeepStrictEqual(await exportPart(task, {}), { state: "unchanged", rowCount: 62 });
});

Deno.test(
  "an old part without its capture is kept, and the warning says how to read it",
  needs(hasDuckDb),
  async () => {
    using temp = scratch();
    const input = temp.file("v1.pcapng", stored("v1.pcapng")), warnings = [];
    await exportTable(input, temp.path("parts/"));
    // DuckDB takes the columns of the first file, so an old part stands on either side of the new one.
    for (const name of ["a", "z"]) temp.file(`parts/${name}.parquet`, stored("v1.parquet"));
    await exportTable(input, temp.path("parts/"), { onWarning: ({ message }) => warnings.push(message) });
    assert.match(
      warnings.join("\n"),
      /lack the newest columns, .* union_by_name: .*a.parquet, .*z.parq/,
    );
    const all = `'${temp.folder}/parts/*.parquet'`, last = `'${temp.folder}/parts/[vz]*.parquet'`;
    assert.deepEqual(await duckDbText(`select count(number), count(number_in_file) from ${last}`), [["124", "124"]]);
    const byName = `select count(*), count(distinct file) filter (application is not null) from
    read_parquet(${all}, union_by_name = true)`;
    assert.deepEqual(await duckDbText(byName), [["186", "1"]]);
  },
);

Deno.test("a new part has no delta encoding, and is read beside an old one", needs(hasDuckDb), async () => {
  using temp = scratch();
  const { parts } = await exportTable(temp.file("v1.pcapng", stored("v1.pcapng")), temp.path("parts/"));
  const old = temp.file("parts/old.parquet", stored("v1.parquet"));
  const encodings = async (path) =>
    (await duckDbText(`select distinct unnest(split(encodings, ', ')) from parquet_metadata('${path}') order by 1`))
      .flat();
  assert.deepEqual(await encodings(parts[0].path), ["PLAIN", "RLE", "RLE_DICTIONARY"]);
  assert.ok((await encodings(old)).includes("DELTA_BINARY_PACKED"));
  const rows = `select * exclude (file, application, name, tcp_flags), count(*) as copies
    from read_parquet('${temp.folder}/parts/*.parquet', union_by_name = true) group by all`;
  assert.deepEqual(await duckDbText(`select copies, count(*) from (${rows}) group by all`), [["2", "62"]]);
});
