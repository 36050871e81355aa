// testdata/stored/catalogue_v1 has three captures, each with one host and one name, and what the first release with
// names stored about them: a folder's catalogue, the cache of a bucket's objects, and a published catalogue.
import assert from "node:assert/strict";
import fs from "node:fs";
import { checksum, loadSqlite } from "@capseek/index";
import { localFileAt } from "@capseek/handlers/files";
import { indexNames, open } from "capseek";
import { mockBucket } from "testing/s3.ts";
import { range, readAll, root, scratch } from "testing/support.ts";

const STORED = `${root}testdata/stored/catalogue_v1`;
const stored = (name) => fs.readFileSync(`${STORED}/${name}`);
const CAPTURES = Object.fromEntries(range(0, 2).map((at) => [`${at}.pcapng`, stored(`${at}.pcapng`)]));
const openDatabase = await loadSqlite();

/**
 * Checks that the digests of flows leave only the right file to be read. Those of names may lack a name, so they rule
 * nothing out, and the user is told how to mend that. `readDuring` gives the files that were read.
 */
async function checkDigestsAreUsed(input, readDuring, { hasNewNames = false } = {}) {
  const cases = [
    [{ name: "n1.test" }, range(9, 16), hasNewNames ? ["1.pcapng"] : Object.keys(CAPTURES)],
    [{ name: "absent.test" }, [], hasNewNames ? [] : Object.keys(CAPTURES)],
    [{ host: "10.0.0.3" }, range(17, 24), ["2.pcapng"]],
  ];
  for (const [query, numbers, files] of cases) {
    const paths = await readDuring(async () => {
      const { packets, warnings, error } = await readAll(input, query);
      assert.ifError(error);
      assert.deepEqual(packets.map(({ number }) => number), numbers);
      const advice = warnings.filter(({ message }) => message.includes("index --names --rebuild"));
      assert.equal(advice.length, query.name && !hasNewNames ? 1 : 0);
    });
    assert.deepEqual([...new Set(paths.flatMap((path) => /\d\.pcapng/.exec(path) ?? []))].sort(), files);
  }
}

const requestsTo = (s3) => async (work) => {
  s3.recount();
  await work();
  return s3.matching(/./).map(({ url }) => url);
};

/** A row counts only for the same inode and times, which a copy cannot have, so the rows are given those of the copies. */
function adoptCopies(path, folder) {
  const database = openDatabase(path);
  const checksumOf = (...values) => values.reduce(checksum, 1);
  for (const [name, , ...rest] of database.prepare("SELECT * FROM files").raw().all()) {
    const identity = JSON.stringify(localFileAt(`${folder}/${name}`).identity);
    database.prepare("UPDATE files SET identity = ?, checksum = ? WHERE name = ?")
      .run(identity, checksumOf(name, identity, ...rest.slice(0, -1)), name);
    for (const table of ["digests", "name_digests"]) {
      const digest = database.prepare(`SELECT digest FROM ${table} WHERE name = ?`).pluck().get(name);
      database.prepare(`UPDATE ${table} SET checksum = ? WHERE name = ?`).run(checksumOf(name, identity, digest), name);
    }
  }
  database.close();
}

Deno.test("the digests in a folder's catalogue of version 1 rule files out", async () => {
  using temp = scratch();
  for (const [name, bytes] of Object.entries(CAPTURES)) temp.file(name, bytes);
  fs.mkdirSync(temp.path(".capseek"));
  adoptCopies(temp.file(".capseek/catalogue.sqlite", stored("folder.sqlite")), temp.folder);
  const openedDuring = async (work) => {
    const [opened, { openSync }] = [[], fs];
    fs.openSync = (path, ...rest) => (opened.push(path), openSync(path, ...rest));
    await work().finally(() => fs.openSync = openSync);
    return opened;
  };
  await checkDigestsAreUsed(temp.folder, openedDuring);
  const capture = await open(temp.folder);
  await indexNames(capture, { rebuild: true }).finally(() => capture.close());
  await checkDigestsAreUsed(temp.folder, openedDuring, { hasNewNames: true });
});

Deno.test("a cache of objects is written as in version 1, and the digests in one of that version rule objects out", async () => {
  await using s3 = await mockBucket(CAPTURES);
  const capture = await open(s3.root);
  const { path } = await indexNames(capture).finally(() => capture.close());
  const contentOf = (file) => {
    const database = openDatabase(file);
    const rows = ["sqlite_schema", "files", "digests"]
      .map((table) => database.prepare(`SELECT * FROM ${table} ORDER BY name`).all());
    database.close();
    return rows;
  };
  const written = contentOf(path);
  fs.writeFileSync(path, stored("objects.sqlite"));
  assert.deepEqual(written, contentOf(path));
  await checkDigestsAreUsed(s3.root, requestsTo(s3));
});

Deno.test("the digests in a published catalogue of version 1 rule objects out", async () => {
  const names = ["catalogue.json.gz", ...fs.readdirSync(`${STORED}/published/shards`).map((hash) => `shards/${hash}`)];
  const published = Object.fromEntries(names.map((name) => [`.capseek/${name}`, stored(`published/${name}`)]));
  await using s3 = await mockBucket({ ...CAPTURES, ...published });
  await checkDigestsAreUsed(s3.root, requestsTo(s3));
});
