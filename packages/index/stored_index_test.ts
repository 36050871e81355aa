import assert from "node:assert/strict";
import fs from "node:fs";
import { indexFlows, open } from "capseek";
import { join, le, parts } from "testing/bytes.ts";
import { must, readAll, scratch, until } from "testing/support.ts";
import { loadSqlite } from "./storage/sqlite.ts";

const small = parts(le, "pcapng", 6000, () => 400);
const large = join(Array(8).fill(small.bytes));

async function build(path, options) {
  await using capture = await open(path, options);
  return await capture.buildIndex();
}

/** Change times are compared in whole seconds. */
function nextSecond() {
  const due = Math.floor(Date.now() / 1000) * 1000 + 1050;
  return until(() => Date.now() > due);
}

function editUnseen(path) {
  using file = Deno.openSync(path, { write: true });
  file.seekSync(join(small.header, small.packets.slice(0, 99)).length + 12, 0);
  file.writeSync(le.ticks(BigInt(Date.now())));
  Deno.utimeSync(path, 1000, 1000);
}

for (const [size, bytes] of Object.entries({ small: small.bytes, large })) {
  Deno.test(`a ${size} capture is not scanned after a move, a copy or through a link, but is after an edit`, async () => {
    using temp = scratch();
    const [a, b, c, link] = [temp.file("a", bytes), ...["b", "c", "link"].map(temp.path)];
    Deno.utimeSync(a, 1000, 1000);
    {
      await using capture = await open(a);
      await indexFlows(capture);
    }
    await nextSecond();
    for (const suffix of ["", ".capseek"]) {
      fs.renameSync(a + suffix, b + suffix);
      await must("cp", ["-p", b + suffix, c + suffix]);
    }
    fs.symlinkSync(b, link);
    for (const [path, beside] of [[link, b], [b, b], [c, c]]) {
      assert.deepEqual(await build(path), { path: `${beside}.capseek`, scannedBytes: 0, hasFlows: true });
    }
    await nextSecond();
    editUnseen(b);
    fs.copyFileSync(b, a);
    Deno.utimeSync(a, 1000, 1000);
    fs.renameSync(a, c);
    for (const path of [b, c]) assert.equal((await build(path)).scannedBytes, bytes.length);
  });
}

Deno.test("writeIndex: false reads an index, continues it privately, and changes no file", async () => {
  using temp = scratch();
  const path = temp.file("a", large);
  const options = { writeIndex: false };
  assert.equal((await readAll(path, { from: -1 }, options)).packets[0].number, 48_000);
  assert.deepEqual(temp.list(), ["a"]);
  await build(path);
  const state = () => {
    const { mtimeMs, mode } = fs.statSync(`${path}.capseek`);
    return [temp.list(), mtimeMs, mode];
  };
  const before = state();
  fs.chmodSync(path, 0o600);
  await using capture = await open(path, options);
  assert.equal((await capture.packet(-1)).number, 48_000);
  assert.deepEqual(await readAll(path, { host: "192.0.2.99" }, options).then(({ error }) => error), undefined);
  fs.appendFileSync(path, small.packets[0]);
  assert.equal((await build(path, options)).scannedBytes, small.packets[0].length);
  assert.equal((await capture.packet(-1)).number, 48_001);
  await must("capseek", ["append", path, "-", "--no-index"], { input: small.bytes });
  assert.deepEqual(state(), before);

  (await loadSqlite())(`${path}.capseek`).exec("PRAGMA journal_mode = WAL").close();
  await build(path, options);
  assert.deepEqual(temp.list(), before[0]);
});
