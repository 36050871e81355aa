import assert from "node:assert/strict";
import zlib from "node:zlib";
import { append, MemoryFile, open, slice } from "capseek";
import { join, kinds, le, parts, payload } from "testing/bytes.ts";
import * as support from "testing/support.ts";

const { CountingFile, essence, fails, must, needs, numbers, packetsIn, range, readAll, sample, scratch, trickle } =
  support;
const external = (program, ...flags) => async (input) => (await must(program, ["-c", ...flags], { input })).bytes;
const checked = { params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 } };
const skippable = join(le.u32(0x184d2a53), le.u32(3), "abc");

const compressors = [
  ["gzip", true, (bytes) => zlib.gzipSync(bytes), new Uint8Array(700)],
  ["zstd", true, (bytes) => zlib.zstdCompressSync(bytes, checked), skippable],
  ["lz4", "lz4", external("lz4", "-B4", "-BD"), skippable],
  ["lz4", "lz4", external("lz4", "-9", "-BX"), skippable],
];

for (const [at, [name, need, compress, filler]] of compressors.entries()) {
  Deno.test(
    `${name} is found by content, in several parts, and navigates like any capture (${at})`,
    needs(need),
    async () => {
      for (const { b, format } of kinds) {
        const { bytes } = parts(b, format, 1200, (n) => n % 300);
        const want = (await packetsIn(bytes)).map(essence);
        const pieces = await Promise.all(
          [bytes.subarray(0, 7), bytes.subarray(7, 99_999), bytes.subarray(99_999)].map(compress),
        );
        const file = join(name === "gzip" ? [] : filler, pieces[0], pieces[1], filler, pieces[2], filler);
        assert.deepEqual((await packetsIn(trickle(file, 999))).map(essence), want);
        await using capture = await open(file);
        assert.deepEqual([capture.format, capture.compression], [format, name]);
        assert.deepEqual((await Array.fromAsync(capture.packets({ reverse: true }))).reverse().map(essence), want);
        assert.deepEqual(essence(await capture.packet(777)), want[776]);
      }
    },
  );

  Deno.test(
    `${name} that is cut gives a warning, and damaged an error, after the packets (${at})`,
    needs(need),
    async () => {
      const { bytes } = parts(le, "pcapng", 4000, (n) => n % 300);
      const file = new Uint8Array(await compress(bytes));
      for (const length of [file.length >> 1, file.length - 1]) {
        for (const query of [{}, { reverse: true }]) {
          const { packets, warnings, error } = await readAll(file.subarray(0, length), query);
          assert.deepEqual([warnings.map(({ code }) => code), error], [["TORN_TAIL"], undefined]);
          assert.ok(length === file.length - 1 ? packets.length === 4000 : packets.length > 500, `${packets.length}`);
        }
      }
      const headless = file.with(0, 0x77).with(1, 0x77);
      for (
        const damaged of [
          file.with(-2, file.at(-2) ^ 1),
          join(file, headless, file),
          join(file, file.with(0, 0)),
          join(file, file.with(1, 9)),
        ]
      ) {
        const { packets, error } = await readAll(damaged);
        assert.deepEqual([packets.length, error.code, error.offset], [4000, "MALFORMED", bytes.length]);
      }
      await fails(open(file.subarray(0, 9)), "TRUNCATED", /compressed data is incomplete/);
    },
  );
}

Deno.test("an LZ4 file with linked blocks and every checksum reads", async () => {
  assert.deepEqual((await packetsIn(`${sample}.lz4`)).map(essence), (await packetsIn(sample)).map(essence));
});

Deno.test("walking a large compressed capture backwards takes a few passes, and leaves nothing behind", async () => {
  using temp = scratch();
  const { header, packets } = parts(le, "pcapng", 100, () => 9000);
  const compressed = zlib.gzipSync(join(header, Array(30).fill(packets)), { level: 1 });
  const file = new CountingFile(compressed);
  await using capture = await open(file);
  assert.deepEqual(await numbers(capture.packets({ reverse: true })), range(1, 3000).reverse());
  for (const number of [2999, 1500, 2000, 5]) {
    assert.deepEqual((await capture.packet(number)).data, payload(9000, (number - 1) % 100));
  }
  assert.ok(file.bytesRead < 3.5 * compressed.length, `${file.bytesRead / compressed.length} passes`);

  const env = { TMPDIR: temp.folder };
  assert.equal(
    (await must("capseek", ["packets", temp.file("a", compressed), "--reverse"], { env })).lines.length,
    3001,
  );
  assert.deepEqual(temp.list().filter((name) => name !== "a.capseek"), ["a"]);
});

Deno.test("with an index, a summary decompresses nothing", async () => {
  using temp = scratch();
  const file = new CountingFile(zlib.gzipSync(parts(le, "pcap", 3000, () => 300).bytes, { level: 0 }));
  const summary = async () => {
    await using capture = await open(file, { index: temp.path("index") });
    assert.partialDeepStrictEqual(await capture.summary(), { format: "pcap", compression: "gzip", packetCount: 3000 });
  };
  await summary();
  // The fingerprint's samples, and less than one step of decompression.
  assert.ok(await file.cost(summary) < 24_000);
});

Deno.test(
  "a name ending in .gz or .zst compresses, for any tool to read",
  needs("tshark", "zstd", "gzip"),
  async () => {
    using temp = scratch();
    const { bytes } = parts(le, "pcap", 4000, () => 300);
    for (const [name, program] of [["a.pcap.gz", "gzip"], ["a.pcap.zst", "zstd"]]) {
      await slice(bytes, temp.path(name));
      assert.deepEqual((await must(program, ["-dc", temp.path(name)])).bytes, bytes);
      assert.match((await must("capinfos", ["-cM", temp.path(name)])).out, /4000/);
    }
  },
);

Deno.test("appending to a compressed file is refused", async () => {
  using temp = scratch();
  await fails(append(new MemoryFile(zlib.gzipSync(le.shb())), [sample]), "UNSUPPORTED", /compressed \(gzip\)/);
  await fails(append(temp.path("new.zst"), [sample]), "UNSUPPORTED", /compressed \(zstd\)/);
  assert.deepEqual(temp.list(), []);
});
