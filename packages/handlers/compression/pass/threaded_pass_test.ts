import assert from "node:assert/strict";
import fs from "node:fs";
import zlib from "node:zlib";
import { open } from "capseek";
import { Pool } from "@capseek/parallel";
import { join, le, parts } from "testing/bytes.ts";
import { scratch, until } from "testing/support.ts";
import { Random } from "../../../../tools/random.ts";
import { readThreadEntry } from "../../../capseek/workers/entries.ts";
import { openFileSource } from "../../source/file_source.ts";
import { passOver } from "./pass.ts";
import { threadedPass } from "./threaded_pass.ts";

const random = new Random(1);
const megabyte = new Uint8Array(2 ** 20).map(() => random.below(16));
const gzip = join(Array(16).fill(zlib.gzipSync(megabyte, { level: 1 })));
const zstd = join(Array(16).fill(zlib.zstdCompressSync(megabyte)));
const spoiled = (bytes) => bytes.slice().fill(0xff, bytes.length * 0.9, bytes.length * 0.9 + 70_000);

/** A worker that has sent its first content by the time that the pass goes on. */
const threadsOf = (pools, worthwhileBytes = 0) => ({
  worthwhileBytes,
  async start(common) {
    const pool = new Pool([{}, {}], { entry: new URL(readThreadEntry()), work: "decompress", common, jobs: 2 });
    pools.push(pool);
    pool.reach(0);
    await until(() => Atomics.load(common.words, 0) > 0 || !pool.isWorking);
    return pool;
  },
});

/** All that a pass gives, and how many of the stored bytes this thread read for it. */
async function outcome(path, begin, onPiece = () => {}) {
  const stored = await openFileSource(path);
  const read = stored.read.bind(stored);
  let [reach, sum, length] = [0, 0, 0];
  stored.read = (buffer, offset) => (reach = Math.max(reach, offset), read(buffer, offset));
  const found = [];
  const pass = begin(stored, found);
  for (;;) {
    const { done, value } = await pass.next();
    if (done) return (stored.close(), { reach, gave: { sum, length, found, end: value } });
    [sum, length] = [zlib.crc32(value, sum), length + value.length];
    await onPiece(length);
  }
}

for (const [compression, whole] of [["gzip", gzip], ["zstd", zstd]]) {
  Deno.test(`a worker gives the same content, checkpoints and ending of ${compression} as one thread`, async () => {
    using temp = scratch();
    for (const bytes of [whole, whole.subarray(0, -9999), spoiled(whole), join(whole, Uint8Array.of(1, 2, 3, 4, 5))]) {
      const path = temp.file("a", bytes);
      const alone = await outcome(path, (stored, found) => passOver(stored, compression, { found }));
      const shared = await outcome(
        path,
        (stored, found) => threadedPass(stored, compression, { found, threads: threadsOf([]) }),
      );
      assert.ok(alone.gave.found.length > 3);
      assert.equal(alone.gave.end.ending === undefined, bytes === whole);
      assert.deepEqual(shared.gave, alone.gave);
      assert.ok(shared.reach < bytes.length / 2);
    }
  });
}

Deno.test("a pass goes on by itself if its worker ends, or finds another file at the path", async () => {
  using temp = scratch();
  const path = temp.file("a", gzip);
  const alone = await outcome(path, (stored, found) => passOver(stored, "gzip", { found }));
  const pools = [];
  const begin = (stored, found) => threadedPass(stored, "gzip", { found, threads: threadsOf(pools) });
  const stopped = await outcome(path, begin, (length) => length > 6e6 && pools[0].close());
  const replace = (length) => length < 1e6 && fs.renameSync(temp.file("b", zlib.gzipSync(megabyte)), path);
  for (const { gave, reach } of [stopped, await outcome(path, begin, replace)]) {
    assert.deepEqual(gave, alone.gave);
    assert.equal(reach, alone.reach);
  }
});

Deno.test("a pass with little to come starts no worker", async () => {
  using temp = scratch();
  const pools = [];
  const threads = threadsOf(pools, 32 * 2 ** 20);
  const { gave } = await outcome(temp.file("a", gzip), (stored) => threadedPass(stored, "gzip", { threads }));
  assert.deepEqual([gave.length, pools.length], [16 * 2 ** 20, 0]);
});

Deno.test("a compressed capture can be left midway while a worker decompresses it", async () => {
  using temp = scratch();
  const member = zlib.gzipSync(parts(le, "pcapng", 100, () => 10_000).bytes);
  await using capture = await open(temp.file("a", join(Array(40).fill(member))), { jobs: 2 });
  for await (const { number } of capture.packets()) if (number === 2000) break;
  assert.equal((await capture.summary()).packetCount, 4000);
});
