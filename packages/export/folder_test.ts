import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { basename } from "node:path";
import { gzipSync } from "node:zlib";
import { exportTable } from "capseek";
import { join, le, payload, T0, T0_NS } from "testing/bytes.ts";
import { duckDb, duckDbText, hasDuckDb } from "testing/duckdb.ts";
import { fails, must, needs, packetsIn, range, root, scratch } from "testing/support.ts";

const duck = needs(hasDuckDb);

/** A capture whose packets are a second apart, from `start` on, and grow longer. */
const capture = (start, count) =>
  join(le.pcapHeader(), range(0, count - 1).map((at) => le.record(T0 + start + at, 0, payload(20 + at, start))));

/** A folder `in` with a.pcap and b.pcap, and a way to export it to `parts`. */
function ring() {
  const temp = scratch();
  Deno.mkdirSync(temp.path("in/more"), { recursive: true });
  temp.file("in/a.pcap", capture(100, 3));
  temp.file("in/b.pcap", capture(200, 4));
  const table = `read_parquet('${temp.folder}/parts/*.parquet')`;
  return {
    ...temp,
    table,
    counts: async () => (await duckDbText(`select count(*) from ${table} group by file order by file`)).join(),
    async run(options, input = temp.path("in")) {
      const warnings = [];
      const onWarning = ({ message }) => warnings.push(message);
      const { parts, rowCount } = await exportTable(input, temp.path("parts/"), { onWarning, ...options });
      const states = parts.map(({ file, state }) => `${basename(file)} ${state}`).sort().join(", ");
      return { parts, rowCount, states, warned: warnings.join("\n") };
    },
  };
}

Deno.test("a folder gets only the parts of new and changed files", duck, async () => {
  using it = ring();
  const first = await it.run();
  assert.deepEqual([first.states, first.rowCount, first.warned], ["a.pcap new, b.pcap new", 7, ""]);
  const inode = () => Deno.statSync(first.parts[0].path).ino;
  const before = inode();
  it.file("in/b.pcap", capture(200, 6));
  it.file("in/more/a.pcap", capture(0, 2));
  const { states, rowCount, warned } = await it.run();
  assert.deepEqual([states, rowCount, warned], ["a.pcap new, a.pcap unchanged, b.pcap replaced", 8, ""]);
  assert.deepEqual([await it.counts(), inode(), readdirSync(it.path("parts")).length], ["3,6,2", before, 3]);
  assert.equal((await it.run({ overwrite: true })).rowCount, 11);
});

Deno.test("a ring's reused names and deleted files are told of, and no part is deleted", duck, async () => {
  using it = ring();
  await it.run();
  it.file("in/a.pcap", capture(300, 3));
  assert.match((await it.run({}, it.path("in/b.pcap"))).warned, /captures have changed.*a\.pcap-/);
  Deno.removeSync(it.path("in/b.pcap"));
  const { states, warned } = await it.run();
  assert.equal(states, "a.pcap replaced, b.pcap stale");
  assert.match(warned, /a\.pcap now holds other packets.*\n.*captures have gone.*b\.pcap-/);
  assert.equal(await it.counts(), "3,4");
  assert.match((await it.run({ table: "flows", overwrite: true })).warned, /another table.*b\.pcap-/);
});

Deno.test("another selection or table replaces the parts only by force", duck, async () => {
  using it = ring();
  const since = T0_NS + 102n * 10n ** 9n;
  for (
    const [options, states, counts] of [
      [{ since }, "new", "1,4"],
      [{ since: new Date((T0 + 102) * 1000) }, "unchanged", "1,4"],
      [{ since: String(T0 + 102) }, "unchanged", "1,4"],
      [{ contains: payload(20, 100) }, "replaced", "3"],
      [{ table: "flows" }, "replaced", ""],
    ]
  ) {
    const overwrite = states === "replaced";
    if (overwrite) await fails(it.run(options), "EXISTS", /another table or selection/);
    assert.equal((await it.run({ ...options, overwrite })).states, `a.pcap ${states}, b.pcap ${states}`);
    assert.equal(await it.counts(), counts);
  }
  assert.match((await it.run({ last: 1, overwrite: true })).warned, /count within each file/);
  assert.match((await it.run({ port: 9, overwrite: true })).warned, /Nothing matches in any file/);
});

Deno.test("an interrupted run keeps whole parts, and names the stale ones", async () => {
  using it = ring();
  await it.run();
  it.file("in/a.pcap", capture(300, 3));
  const [stop, warnings] = [new AbortController(), []];
  const onWarning = ({ message }) => (warnings.push(message), stop.abort());
  await assert.rejects(it.run({ since: T0_NS, overwrite: true, signal: stop.signal, onWarning }), {
    name: "AbortError",
  });
  assert.match(warnings.at(-1), /another table, selection.*b\.pcap-/);
  assert.equal(readdirSync(it.path("parts")).length, 2);
  await fails(it.run({ since: T0_NS }), "EXISTS", /1 of 2 files.*b\.pcap/);
});

Deno.test("a damaged file, or a stranger under a part's name, fails alone", duck, async () => {
  using it = ring();
  it.file("in/0.pcapng", join(le.shb(), le.idb(), le.epb(1, payload(4)), le.u32(6), le.u32(13), payload(99)));
  await fails(it.run(), "MALFORMED", /1 of 3 files.*0\.pcapng/);
  assert.equal(await it.counts(), "3,4");
  Deno.removeSync(it.path("in/0.pcapng"));
  const [{ path }] = (await it.run()).parts;
  Deno.writeTextFileSync(path, "mine");
  await fails(it.run(), "EXISTS", /1 of 2 files/);
  assert.equal(Deno.readTextFileSync(path), "mine");
  await fails(exportTable(capture(0, 1), it.path("other/")), "INVALID_ARGUMENT", /stream/);
  await fails(exportTable(it.path("in"), it.path("other/"), { host: "no" }), "INVALID_ARGUMENT");
  assert.deepEqual(it.list(), ["in", "parts"]);
});

Deno.test("threads write the same parts, under names that no engine hides", duck, async () => {
  using it = ring();
  for (const at of range(1, 6)) it.file(`in/_x=${at}*.pcap`, capture(at * 1000, at));
  await it.run();
  const rows = () => duckDbText(`from ${it.table} order by file, number`);
  const alone = await rows();
  const { out } = await must("capseek", ["export", "in", "-o", "parts", "--jobs", "2", "--force"], { cwd: it.folder });
  assert.equal(out, "Wrote 28 packets to parts, which has 8 parts: 8 replaced\n");
  assert.deepEqual(await rows(), alone);
  for (const name of readdirSync(it.path("parts"))) assert.match(name, /^[a-z][\w.-]*\.parquet$/);
});

Deno.test("one table of many files numbers packets both ways", duck, async () => {
  using it = ring();
  await exportTable(it.path("in"), it.path("all.parquet"), { packets: "3,5" });
  assert.deepEqual(await duckDbText(`select number, file, number_in_file from '${it.path("all.parquet")}'`), [
    ["3", it.path("in/a.pcap"), "3"],
    ["5", it.path("in/b.pcap"), "2"],
  ]);
});

Deno.test("docs/sql.md: the query's numbers go back into slice, and never pick other packets", duck, async () => {
  using it = ring();
  await it.run();
  const page = Deno.readTextFileSync(`${root}docs/sql.md`);
  const query = /```sql\n([^]*?)```/.exec(page)[1].replace("'parts/", `'${it.folder}/parts/`);
  const row = (await duckDb(query)).find(({ file }) => file.endsWith("b.pcap"));
  const words = /^capseek (slice "\$.*)$/m.exec(page)[1].split(" ");
  const args = words.map((word) => word.replace(/"\$(\w+)"/, (_, name) => row[name]));
  const slice = async () => {
    const { err } = await must("capseek", [...args, "--force"], { cwd: it.folder });
    return [(await packetsIn(it.path("longest.pcapng"))).map(({ data }) => data), err];
  };
  it.file("in/0.pcap", capture(0, 9));
  assert.deepEqual(await slice(), [[payload(22, 200), payload(23, 200)], ""]);
  it.file("in/b.pcap", capture(400, 4));
  const [packets, err] = await slice();
  assert.deepEqual(packets, []);
  assert.match(err, /No packet matches/);
});

Deno.test("a URL's part is written every time, and keeps no signature", duck, async () => {
  using it = ring();
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, () => new Response(capture(0, 2)));
  const url = `http://127.0.0.1:${server.addr.port}/c.pcap`;
  assert.equal((await it.run({}, `${url}?signature=secret`)).states, "c.pcap new");
  assert.equal((await it.run({}, `${url}?signature=secret`)).states, "c.pcap replaced");
  assert.deepEqual(await duckDbText(`select file, number from ${it.table}`), [[url, "1"], [url, "2"]]);
});

Deno.test("a file that has been compressed since keeps one part, unless it is now another capture", duck, async () => {
  using it = ring();
  await it.run();
  for (const [name, bytes] of [["a.pcap", capture(100, 5)], ["b.pcap", capture(300, 6)]]) {
    Deno.removeSync(it.path(`in/${name}`));
    it.file(`in/${name}.gz`, gzipSync(bytes));
  }
  const { states, warned } = await it.run();
  assert.equal(states, "a.pcap.gz new, b.pcap stale, b.pcap.gz new");
  assert.doesNotMatch(warned, /a\.pcap/);
  assert.equal(await it.counts(), "5,4,6");
});
