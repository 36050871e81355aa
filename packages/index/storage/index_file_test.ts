import assert from "node:assert/strict";
import fs from "node:fs";
import { pathToFileURL } from "node:url";
import { indexFlows, open } from "capseek";
import { FLOW_SPEC } from "@capseek/flows/tables";
import { loadSqlite } from "@capseek/index";
import { openStored } from "@capseek/handlers";
import { le, parts, text } from "testing/bytes.ts";
import { fails, must, needs, readAll, scratch } from "testing/support.ts";
import { PageStorage, withPages } from "./page_storage.ts";
import { Tables } from "./schema.ts";
import { SqliteStorage } from "./sqlite_storage.ts";

const openDatabase = await loadSqlite();
const { bytes, packets } = parts(le, "pcapng", 3000);
const asRoot = needs(Deno.uid() === 0, "setpriv");

async function build(input, options) {
  await using capture = await open(input, options);
  return await capture.buildIndex();
}

/** Another connection to an index, which keeps whatever lock its statements take. */
function outsider(path, statements) {
  const database = openDatabase(path);
  database.exec(statements);
  return { [Symbol.dispose]: () => database.close() };
}

function accessTo(path) {
  const { uid, gid, mode } = fs.statSync(path);
  return [uid, gid, mode & 0o777];
}

function setAccess(path, uid, gid, mode) {
  fs.chownSync(path, uid, gid);
  fs.chmodSync(path, mode);
}

for (const lock of ["BEGIN; SELECT * FROM state", "BEGIN IMMEDIATE", "BEGIN EXCLUSIVE"]) {
  Deno.test(`appending and reading go on while another program holds the index (${lock})`, async () => {
    using temp = scratch();
    const path = temp.file("a", bytes);
    await build(path);
    const { ino } = fs.statSync(`${path}.capseek`);
    {
      using _ = outsider(`${path}.capseek`, lock);
      const { err } = await must("capseek", ["append", path, temp.file("more", parts(le, "pcapng", 2).bytes)]);
      assert.equal(err.match(/warning: [^\n]*locked by another program/g).length, 1);
      const last = await readAll(path, { from: -1 }, { index: `${path}.capseek` });
      assert.deepEqual([last.packets[0].number, last.warnings.map(({ code }) => code)], [3002, ["INDEX_LOCATION"]]);
    }
    assert.ok((await build(path)).scannedBytes < 1000);
    assert.deepEqual([fs.statSync(`${path}.capseek`).ino, temp.list()], [ino, ["a", "a.capseek", "more"]]);
  });
}

Deno.test("an index that is locked against writing still spares the scan, and an abort ends the wait", async () => {
  using temp = scratch();
  const path = temp.file("a", bytes);
  await build(path);
  fs.appendFileSync(path, packets[0]);
  using _ = outsider(`${path}.capseek`, "BEGIN; SELECT * FROM state");
  const reached = [];
  await readAll(path, { from: -1 }, { onProgress: (progress) => reached.push(progress.bytes) });
  assert.ok(reached.length > 0 && reached.every((offset) => offset > bytes.length));

  const stop = new AbortController();
  const onWarning = () => setTimeout(() => stop.abort());
  await assert.rejects(open(path, "a", { signal: stop.signal, onWarning }), { name: "AbortError" });
  await fails(build(path, { index: `${path}.capseek` }), "LOCKED");
});

Deno.test("an open capture outlives a lock that is taken on its index", async () => {
  using temp = scratch();
  const path = temp.file("a", bytes);
  await using capture = await open(path, { onWarning() {} });
  await capture.buildIndex();
  using _ = outsider(`${path}.capseek`, "BEGIN EXCLUSIVE");
  assert.equal((await capture.packet(2000)).number, 2000);
});

Deno.test("an index that another tool has vacuumed or switched to WAL is extended", async () => {
  using temp = scratch();
  const path = temp.file("a", bytes);
  await build(path);
  for (const statements of ["PRAGMA page_size = 65536; VACUUM; ANALYZE", "PRAGMA journal_mode = WAL; ANALYZE"]) {
    {
      using _ = outsider(`${path}.capseek`, statements);
      fs.appendFileSync(path, packets[0]);
      assert.equal((await build(path)).scannedBytes, packets[0].length);
    }
    assert.equal((await build(path)).scannedBytes, 0);
    assert.deepEqual([fs.readFileSync(`${path}.capseek`)[18], temp.list()], [1, ["a", "a.capseek"]]);
  }
});

Deno.test("the page walker agrees with SQLite for any page size and reserved bytes", needs("sqlite3"), async () => {
  using temp = scratch();
  const path = temp.file("a", bytes);
  for (const [size, reserved] of [[512, 0], [512, 32], [1024, 255], [8192, 8], [65_536, 0], [65_536, 100]]) {
    const index = temp.path(`${size}-${reserved}`);
    await using capture = await open(path, { index });
    await indexFlows(capture);
    const long = "INSERT INTO flow_filters_2 VALUES (9999, 1, randomblob(200000), '', 0)";
    await must("sqlite3", [index, long, `PRAGMA page_size = ${size}; VACUUM`]);
    await must("sqlite3", [index, `.filectrl reserve_bytes ${reserved}`, "VACUUM"]);
    assert.deepEqual([...fs.readFileSync(index).subarray(16, 21)].toSpliced(2, 2), [
      size >> 8 & 255,
      size >> 16,
      reserved,
    ]);
    const both = [await PageStorage.open(await openStored(index)), new SqliteStorage(openDatabase, { path: index })];
    for (const table of [...Object.values(Tables), ...FLOW_SPEC.tables]) {
      const [walked, read] = await Promise.all(both.map((it) => withPages(() => it.range(table, 0, 1e6, 1e6))));
      assert.deepEqual(walked, read.map((row) => row.map((it) => it?.buffer ? new Uint8Array(it) : it)));
    }
    both.forEach((storage) => storage.close());
  }
});

Deno.test("an index goes to exactly the file that is named", async () => {
  using temp = scratch();
  const path = temp.file(" a ", bytes);
  outsider(temp.file("notes.db", text("")), "CREATE TABLE notes (text)")[Symbol.dispose]();
  const notes = fs.readFileSync(temp.path("notes.db"));
  const names = ["notes.db ", "notes.db\t", "notes.db\n", "notes.db\u00a0", " notes.db", "file:notes.db", " "];
  for (const name of names) await must("capseek", ["index", " a ", "--index", name], { cwd: temp.folder });
  for (const name of names) assert.equal((await build(path, { index: temp.path(name) })).scannedBytes, 0);
  await build(path);
  await build(path, { index: pathToFileURL(temp.path("by url")).href });
  fs.mkdirSync(temp.path("deep/er"), { recursive: true });
  fs.symlinkSync("deep/er", temp.path("link"));
  await build(path, { index: temp.path("link/../notes.db") });
  assert.deepEqual(temp.list(), [...names, " a ", " a .capseek", "by url", "deep", "link", "notes.db"].sort());
  assert.deepEqual(fs.readFileSync(temp.path("notes.db")), notes);
  await fails(build(path, { index: "" }), "INVALID_ARGUMENT", /empty/);
});

Deno.test("neither a dangling link nor a file with the name of a journal is overwritten", async () => {
  using temp = scratch();
  const path = temp.file("a", bytes);
  fs.symlinkSync("nowhere", temp.path("link"));
  await fails(build(path, { index: temp.path("link") }), "EXISTS", /not a capseek index/);
  await build(path, { index: temp.path("old") });
  for (const index of [temp.path("new"), temp.path("old")]) {
    for (const side of ["-journal", "-wal", "-shm"].map((suffix) => index + suffix)) {
      fs.writeFileSync(side, bytes);
      for (const capture of [path, side]) await fails(build(capture, { index }), "EXISTS", /would overwrite/);
      assert.deepEqual(Deno.readFileSync(side), bytes);
      fs.rmSync(side);
    }
  }
  assert.deepEqual(temp.list(), ["a", "link", "old"]);
});

Deno.test("an index loses the permissions that its capture loses, even if it is not needed", async () => {
  using temp = scratch();
  const path = temp.file("a", bytes);
  for (const index of [undefined, temp.path("named")]) {
    fs.chmodSync(path, 0o644);
    const report = await build(path, { index });
    fs.chmodSync(report.path, 0o644);
    for (const mode of [0o640, 0o600]) {
      fs.chmodSync(path, mode);
      await readAll(path, { limit: 1 }, { index });
      assert.deepEqual(accessTo(report.path), accessTo(path));
    }
  }
});

Deno.test("an index outside the private folder of its capture is private", async () => {
  using temp = scratch();
  fs.mkdirSync(temp.path("private"), 0o700);
  await build(temp.file("private/a", bytes), { index: temp.path("index") });
  assert.equal(accessTo(temp.path("index"))[2], 0o600);
});

Deno.test("an index gets its capture's owner and group, also when it is replaced", asRoot, async () => {
  using temp = scratch();
  const path = temp.file("a", bytes);
  setAccess(path, 1234, 5678, 0o640);
  await build(path);
  assert.deepEqual(accessTo(`${path}.capseek`), [1234, 5678, 0o640]);
  fs.truncateSync(`${path}.capseek`, 20_000);
  await build(path);
  assert.deepEqual(accessTo(`${path}.capseek`), [1234, 5678, 0o640]);
  fs.chownSync(path, 1234, 9);
  await build(path);
  assert.deepEqual(accessTo(`${path}.capseek`), [1234, 5678, 0o600]);
  fs.chownSync(path, 4321, 9);
  await build(path);
  assert.deepEqual(accessTo(`${path}.capseek`), [4321, 9, 0o600]);
});

Deno.test(
  "an index that cannot be given away is private, and one that cannot be changed is warned of",
  asRoot,
  async () => {
    using temp = scratch();
    const path = temp.file("a", bytes);
    const wrapper = ["setpriv", "--bounding-set=-chown,-fowner"];
    setAccess(path, 1234, 5678, 0o640);
    assert.equal((await must("capseek", ["index", path], { wrapper })).err, "");
    assert.deepEqual(accessTo(`${path}.capseek`), [0, 0, 0o600]);
    setAccess(`${path}.capseek`, 1234, 5678, 0o644);
    assert.match((await must("capseek", ["info", path], { wrapper })).err, /warning: .*more readable than its capture/);
  },
);

Deno.test("the journal has the group of the index", asRoot, () => {
  using temp = scratch();
  const path = temp.file("index", text(""));
  setAccess(path, 1234, 5678, 0o640);
  const storage = new SqliteStorage(openDatabase, { path });
  assert.deepEqual(storage.transaction(() => accessTo(`${path}-journal`)), [1234, 5678, 0o640]);
  storage.close();
  assert.deepEqual(temp.list(), ["index"]);
});
