import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { annotate, MemoryFile, merge, open, repair, slice } from "capseek";
import { join, le, parts, payload } from "testing/bytes.ts";
import { cli, fails, must, needs, packetsIn, sample, scratch } from "testing/support.ts";
import { zstdCompressor } from "../compressor.ts";
import { SeekableZstd } from "./seekable_zstd.ts";

const MIB = 2 ** 20;

/** Checks the table against the specification, and each frame by itself with zstd. Gives the frames' contents. */
async function framesOf(bytes) {
  const file = Buffer.from(bytes);
  assert.equal(file.subarray(-5).toString("hex"), "80b1ea928f");
  const count = file.readUInt32LE(file.length - 9);
  const table = file.length - 9 - 12 * count - 8;
  assert.deepEqual([file.readUInt32LE(table), file.readUInt32LE(table + 4)], [0x184d2a5e, 12 * count + 9]);
  const contents = [];
  let start = 0;
  for (let entry = table + 8; contents.length < count; entry += 12) {
    const frame = file.subarray(start, start += file.readUInt32LE(entry));
    contents.push((await must("zstd", ["-dc"], { input: frame })).bytes);
    assert.equal(contents.at(-1).length, file.readUInt32LE(entry + 4));
    const theirs = (await must("zstd", ["-c", "--check"], { input: contents.at(-1) })).bytes;
    assert.equal(Buffer.compare(file.subarray(entry + 8, entry + 12), theirs.subarray(-4)), 0);
  }
  assert.equal(start, table);
  return contents;
}

for (const [native, name] of [[true, "native"], [false, "portable"]]) {
  Deno.test(`${name} seekable zstd has whole frames, however it is written to`, needs("zstd"), async () => {
    using temp = scratch();
    const cases = [[[], [0]], [[MIB, 0], [MIB]], [[...Array(300).fill(7), 2 * MIB, 1], [MIB, MIB, 2101]]];
    for (const [writes, lengths] of cases) {
      const compressor = new SeekableZstd(() => zstdCompressor(native));
      const [pieces, output] = [writes.map((length, seed) => payload(length, seed)), []];
      for (const piece of [...pieces, undefined]) output.push(await compressor.compress(piece));
      compressor.close();
      const contents = await framesOf(join(output));
      assert.deepEqual(contents.map((content) => content.length), lengths);
      assert.equal(Buffer.compare(join(contents), join(pieces)), 0);
      const path = temp.file("a.zst", join(output));
      await must("zstd", ["-t", path]);
      const listing = new RegExp(`Zstandard Frames: ${lengths.length}\n# Skippable Frames: 1\n[^]*XXH64`);
      assert.match((await must("zstd", ["-lv", path])).out, listing);
    }
  });
}

Deno.test("every edit writes seekable zstd, to a path or to callbacks", needs("zstd"), async () => {
  using temp = scratch();
  const { header, packets } = parts(le, "pcapng", 1000, () => 1400);
  const input = join(header, packets);
  const edits = [
    slice,
    repair,
    (from, to, options) => merge([from], to, options),
    (from, to, options) => annotate(from, to, { ...options, comments: ["seen"] }),
  ];
  for (const edit of edits) {
    const path = temp.path("a.zst");
    await edit(input, path, { seekable: true, overwrite: true });
    assert.equal((await framesOf(Deno.readFileSync(path))).length, 2);
    assert.equal((await packetsIn(path)).length, 1000);
    const written = [];
    await edit(input, { write: (bytes) => (written.push(join(bytes)), bytes.length) }, { seekable: true });
    assert.equal(Buffer.compare(join(written), Deno.readFileSync(path)), 0);
  }
});

Deno.test("a seekable writer's flush is readable at once, and ends no frame", needs("zstd"), async () => {
  using temp = scratch();
  const path = temp.path("a.zst");
  const writer = await open(path, "w", { seekable: true });
  await using source = await open(sample);
  for await (const block of source.blocks()) {
    await writer.writeBlock(block);
    await writer.flush();
  }
  assert.equal((await packetsIn(path)).length, (await packetsIn(sample)).length);
  await writer.close();
  assert.equal((await framesOf(Deno.readFileSync(path))).length, 1);
});

Deno.test("--seekable needs a .zst name or standard output", needs("zstd"), async () => {
  using temp = scratch();
  for (const name of ["a.pcapng", "a.pcapng.gz"]) {
    const { code, err } = await cli(["slice", sample, "--no-index", "--seekable", "-o", temp.path(name)]);
    assert.equal(code, 2);
    assert.match(err, /must end in \.zst/);
  }
  await fails(open(new MemoryFile(), "a", { seekable: true }), "INVALID_ARGUMENT", /append/);
  assert.deepEqual(temp.list(), []);
  const { bytes } = await must("capseek", ["slice", sample, "--no-index", "--seekable", "-o", "-"]);
  assert.equal(Buffer.compare(join(await framesOf(bytes)), Deno.readFileSync(sample)), 0);
});
