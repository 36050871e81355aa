import assert from "node:assert/strict";
import { exportTable } from "capseek";
import { duckDbText, hasDuckDb } from "testing/duckdb.ts";
import { needs, root, scratch } from "testing/support.ts";
import { exportPart } from "./part.ts";
import { encodeSelection } from "./plain_selection.ts";
import { provenanceAt } from "./provenance.ts";

// Version 0.1.0 wrote this part of v1.pcapng, with delta encodings.
const stored = (name) => Deno.readFileSync(`${root}testdata/stored/${name}`);

Deno.test("a part written by version 0.1.0 is still up to date", async () => {
  using temp = scratch();
  const path = temp.file("old.parquet", stored("v1.parquet"));
  // A checkout gives the capture a new stamp, so the task brings the old one, as it does for an object.
  const { stamp, recipe } = provenanceAt(path);
  const task = { input: temp.path("absent"), stamp, path, table: "packets", selection: encodeSelection({}) };
  assert.partialDeepStrictEqual(await exportPart(task, {}), { state: "unchanged", rowCount: 62 });
  const { parts } = await exportTable(temp.file("v1.pcapng", stored("v1.pcapng")), temp.path("parts/"));
  assert.equal(provenanceAt(parts[0].path).recipe, recipe);
});

Deno.test("a new part has no delta encoding, and is read beside an old one", needs(hasDuckDb), async () => {
  using temp = scratch();
  const { parts } = await exportTable(temp.file("v1.pcapng", stored("v1.pcapng")), temp.path("parts/"));
  const old = temp.file("parts/old.parquet", stored("v1.parquet"));
  const encodings = async (path) =>
    (await duckDbText(`select distinct unnest(split(encodings, ', ')) from parquet_metadata('${path}') order by 1`))
      .flat();
  assert.deepEqual(await encodings(parts[0].path), ["PLAIN", "RLE", "RLE_DICTIONARY"]);
  assert.ok((await encodings(old)).includes("DELTA_BINARY_PACKED"));
  const rows = `select * exclude (file), count(*) as copies from '${temp.folder}/parts/*.parquet' group by all`;
  assert.deepEqual(await duckDbText(`select copies, count(*) from (${rows}) group by all`), [["2", "62"]]);
});
