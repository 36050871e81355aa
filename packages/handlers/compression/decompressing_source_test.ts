import assert from "node:assert/strict";
import fs from "node:fs";
import zlib from "node:zlib";
import Database from "better-sqlite3";
import { MemoryFile, open } from "capseek";
import { join, le, parts } from "testing/bytes.ts";
import { fails, must, needs, numbers, range, readAll, scratch } from "testing/support.ts";
import { checksum } from "../../index/storage/checksum.ts";

const compressors = [
  ["gzip", true, (bytes) => zlib.gzipSync(bytes)],
  ["zstd", true, (bytes) => zlib.zstdCompressSync(bytes)],
  ["lz4", "lz4", async (input) => (await must("lz4", ["-c"], { input })).bytes],
];
const capture = (count, size = 40) => parts(le, "pcapng", count, () => size).bytes;

async function storedCount(input, options) {
  await using later = await open(input, options);
  return (await later.summary()).packetCount;
}

for (const [name, need, compress] of compressors) {
  Deno.test(`an open ${name} file that changes is read as it is now, and so stored`, needs(need), async () => {
    const [first, other] = [await compress(capture(10)), await compress(capture(25, 7))];
    const changes = [
      [first, join(first, first), 20],
      [join(first, first), first, 10],
      [first, other, 25],
      [join(first, first.subarray(0, 20)), join(first, first), 20],
    ];
    const counts = [
      async (it) => (await it.summary()).packetCount,
      async (it) => (await numbers(it.packets())).length,
      async (it) => (await numbers(it.packets({ reverse: true }))).length,
    ];
    for (const [before, after, want] of changes) {
      for (const count of counts) {
        for (const callbacks of [false, true]) {
          using temp = scratch();
          const [path, options] = [temp.file("a", before), { index: temp.path("index") }];
          const input = () => callbacks ? Deno.openSync(path) : path;
          await using opened = await open(input(), options);
          await opened.buildIndex();
          fs.writeFileSync(path, after);
          assert.equal(await count(opened), want);
          await opened.buildIndex();
          assert.equal((await readAll(input(), { reverse: true }, options)).warnings.length, 0);
          assert.equal(await storedCount(input(), options), want);
        }
      }
    }
  });

  Deno.test(`a cursor at the end of a ${name} file finds what was added`, needs(need), async () => {
    using temp = scratch();
    const { header, packets } = parts(le, "pcapng", 4, () => 40);
    const path = temp.file("a", await compress(join(header, packets.slice(0, 2))));
    await using opened = await open(path);
    const section = await opened.nextSection();
    while (await section.nextBlock());
    fs.appendFileSync(path, await compress(join(packets.slice(2))));
    assert.equal((await section.nextBlock())?.offset, join(header, packets.slice(0, 2)).length);
  });
}

Deno.test("callbacks without times are seen to be replaced by as many bytes", async () => {
  const [before, after] = [capture(2, 96), capture(4, 32)].map((bytes) => zlib.gzipSync(bytes, { level: 0 }));
  assert.equal(before.length, after.length);
  const file = new MemoryFile(before);
  await using opened = await open(file);
  assert.deepEqual(await numbers(opened.packets()), [1, 2]);
  // The capture remembers where it left the callbacks.
  const position = file.seek(0, 1);
  file.seek(0, 0);
  file.write(after);
  file.seek(position, 0);
  assert.deepEqual(await numbers(opened.packets()), range(1, 4));
});

Deno.test("a compressed file that is shortened during a walk has changed", async () => {
  using temp = scratch();
  const member = zlib.gzipSync(capture(1000, 1000), { level: 0 });
  for (const length of [0, member.length, member.length + 5000]) {
    const path = temp.file("a", join(member, member));
    await using opened = await open(path);
    await fails(async () => {
      for await (const { number } of opened.packets()) if (number === 1) fs.truncateSync(path, length);
    }, "CHANGED");
  }
});

Deno.test("an index that version 0.1.0 made from stale content is rebuilt", async () => {
  using temp = scratch();
  const member = zlib.gzipSync(capture(10));
  const [short, grown] = [temp.file("short", member), temp.file("grown", join(member, member))];
  for (const path of [short, grown]) await must("capseek", ["index", path]);
  const [stale, sound] = [short, grown].map((path) => new Database(`${path}.capseek`));
  const [row, current] = [stale, sound].map((database) => database.prepare("select * from state").raw().get());
  // That version gave the rows of the old content the fingerprint of the new, which had just these members.
  const { size, stamp, file, sampled, ignoredAt, samples, whole } = JSON.parse(current[1]).fingerprint;
  const json = JSON.stringify({
    ...JSON.parse(row[1]),
    fingerprint: { size, stamp, file, sampled, ignoredAt, samples, whole },
  });
  stale.prepare("replace into state values (?, ?, ?)").run(row[0], json, [row[0], json].reduce(checksum, 1));
  for (const database of [stale, sound]) database.close();
  fs.renameSync(`${short}.capseek`, `${grown}.capseek`);

  assert.equal(await storedCount(grown), 20);
  assert.equal((await must("capseek", ["index", grown, "--json"])).json()[0].scannedBytes, 0);
});
