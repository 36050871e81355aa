import assert from "node:assert/strict";
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { append, MemoryFile, merge, open, repair, slice } from "capseek";
import { join, le, payload, T0 } from "testing/bytes.ts";
import { packetsIn, range, scratch } from "testing/support.ts";

const capture = (seconds, seed = 0) =>
  join(le.pcapHeader(), seconds.map((second, at) => le.record(T0 + second, 0, payload(400, at === 9 ? seed : 0))));

const secondsIn = async (input) => (await packetsIn(input)).map((p) => Number(p.timestampNs / 1_000_000_000n) - T0);

const EDITS = {
  slice: (folder, file, options) => slice(folder, file, options),
  merge: (folder, file, options) => merge([folder], file, options),
  append: (folder, file, options) => append(file, [folder], options),
  repair: (folder, file, options) => repair(folder, file, options),
};

async function edit(name, folder, options = {}) {
  const [file, warnings] = [new MemoryFile(), []];
  await EDITS[name](folder, file, { ...options, onWarning: (warning) => warnings.push(warning) });
  return { seconds: await secondsIn(file.bytes()), warnings };
}

function compress(path, to = `${path}.gz`) {
  fs.writeFileSync(to, gzipSync(fs.readFileSync(path)));
  fs.rmSync(path);
}

for (const name of Object.keys(EDITS)) {
  Deno.test(`${name} tells a copy from a file that differs in one packet only`, async () => {
    using temp = scratch();
    temp.file("a.pcap", capture(range(0, 9)));
    temp.file("a.pcap.gz", gzipSync(capture(range(0, 9), 1)));
    temp.file("unlike", gzipSync(capture(range(0, 9))));
    // The second time, the catalogue knows the copy.
    for (const _ of [1, 2]) {
      const { seconds, warnings } = await edit(name, temp.folder);
      assert.equal(seconds.length, 20);
      assert.match(warnings[0].message, /^1 file is passed over: .*unlike \(it is a copy of .*a\.pcap\)$/);
    }
    fs.rmSync(temp.path("a.pcap"));
    assert.equal((await edit(name, temp.folder)).seconds.length, 20);
  });

  Deno.test(`${name} takes both of two equal files that are stored alike, and says so`, async () => {
    using temp = scratch();
    temp.file("a", capture(range(0, 9)));
    temp.file("b", capture(range(0, 9), 1));
    const codes = async () => (await edit(name, temp.folder)).warnings.map(({ code }) => code);
    assert.ok(!(await codes()).includes("SAME_CONTENT"));
    temp.file("b", capture(range(0, 9)));
    assert.ok((await codes()).includes("SAME_CONTENT"));
    assert.equal((await edit(name, temp.folder)).seconds.length, 20);
  });

  Deno.test(`${name} keeps the longer of a file and its copy, also if the earliest packet is not the first`, async () => {
    using temp = scratch();
    temp.file("a.pcap", capture([5, 6]));
    temp.file("a.pcap.gz", gzipSync(capture([5, 6, 1])));
    temp.file("b.pcap", capture([3]));
    assert.deepEqual((await edit(name, temp.folder)).seconds, name === "merge" ? [3, 5, 6, 1] : [5, 6, 1, 3]);
  });

  Deno.test(`${name} finds the files that are compressed or renamed before their turn`, async () => {
    using temp = scratch();
    const paths = range(0, 39).map((n) => temp.file(`f${n}.pcap`, capture([2 * n, 2 * n + 1])));
    const onProgress = ({ task }) => {
      if (task === "index" || paths.length < 40) return;
      compress(paths.pop());
      compress(paths.pop(), temp.path("elsewhere"));
      fs.renameSync(paths.at(-1), temp.path("renamed"));
    };
    const { seconds, warnings } = await edit(name, temp.folder, { onProgress });
    assert.deepEqual([paths.length, seconds, warnings], [38, range(0, 79), []]);
  });

  Deno.test(`${name} warns of a file that a ring overwrites before its turn`, async () => {
    using temp = scratch();
    const paths = range(0, 39).map((n) => temp.file(`f${n}.pcap`, capture([n])));
    const onProgress = ({ task }) =>
      task !== "index" && paths.length === 40 && fs.writeFileSync(paths.pop(), capture([90, 91]));
    const { seconds, warnings } = await edit(name, temp.folder, { onProgress });
    assert.deepEqual([seconds, warnings.map(({ code }) => code)], [range(0, 38), ["FILE_GONE"]]);
  });
}

Deno.test("a file that is compressed while its folder is being catalogued counts once", async () => {
  using temp = scratch();
  const paths = range(0, 2).map((n) => temp.file(`f${n}.pcap`, capture([n])));
  const warnings = [];
  const onProgress = () => paths.length === 3 && compress(paths.pop());
  await using set = await open(temp.folder, { jobs: 1, onProgress, onWarning: (warning) => warnings.push(warning) });
  assert.deepEqual([paths.length, (await set.summary()).packetCount, warnings], [2, 3, []]);
});

Deno.test("files that are compressed one after the other, while their folder is being catalogued, all count", async () => {
  using temp = scratch();
  const paths = range(0, 19).map((n) => temp.file(`f${n}.pcap`, capture([n])));
  const warnings = [];
  let calls = 0;
  const onProgress = () => calls++ % 2 === 0 && paths.length > 0 && compress(paths.splice(paths.length >> 1, 1)[0]);
  await using set = await open(temp.folder, { jobs: 1, onProgress, onWarning: (warning) => warnings.push(warning) });
  assert.deepEqual([(await set.summary()).packetCount, warnings], [20, []]);
});

Deno.test("append leaves out its target's copy too", async () => {
  using temp = scratch();
  const target = temp.file("a.pcap", capture([1]));
  temp.file("a.pcap.gz", gzipSync(capture([1])));
  temp.file("b.pcap", capture([2]));
  await append(target, [temp.folder]);
  assert.deepEqual(await secondsIn(target), [1, 2]);
});

Deno.test("a file goes by its own name rather than by a link's", async () => {
  using temp = scratch();
  fs.symlinkSync(temp.file("ring1.pcap", capture([1])), temp.path("latest.pcap"));
  assert.deepEqual((await packetsIn(temp.folder)).map(({ file }) => file), [temp.path("ring1.pcap")]);
});
