import assert from "node:assert/strict";
import zlib from "node:zlib";
import { annotate, open, repair, slice, verify } from "capseek";
import { join, le, parts } from "testing/bytes.ts";
import { edited, must, needs, readAll, scratch, trickle } from "testing/support.ts";

const { bytes } = parts(le, "pcapng", 30, () => 50);
const codes = (warnings) => warnings.map(({ code }) => code);
const compressors = {
  gzip: (input) => zlib.gzipSync(input),
  zstd: (input) => zlib.zstdCompressSync(input),
  lz4: async (input) => (await must("lz4", ["-c"], { input })).bytes,
};

for (const [name, compress] of Object.entries(compressors)) {
  const settings = needs(name !== "lz4" || name);

  Deno.test(`other data after ${name} is one warning, however it is read`, settings, async () => {
    using temp = scratch();
    const whole = await compress(bytes);
    for (const garbage of ["\n", "<html>".repeat(20_000)]) {
      const file = join(whole, garbage);
      const check = (warnings) => {
        assert.deepEqual(warnings.map(({ code, offset }) => [code, offset]), [["TRAILING_DATA", bytes.length]]);
        assert.match(warnings[0].message, new RegExp(` ${garbage.length} bytes? .* byte ${whole.length} of the file`));
      };
      assert.partialDeepStrictEqual(await verify(file), { damageCount: 0, noteCount: 1, packetCount: 30 });
      const path = temp.file(`${garbage.length}`, file);
      {
        await using capture = await open(path);
        await capture.buildIndex();
        assert.partialDeepStrictEqual(await capture.summary(), { tornTail: false, damage: undefined });
      }
      for (const [input, query] of [[file], [trickle(file, 333)], [file, { reverse: true }], [path, { limit: 30 }]]) {
        const { packets, warnings, error } = await readAll(input, query);
        assert.deepEqual([packets.length, error], [30, undefined]);
        check(warnings);
      }
      for (
        const [edit, options] of [[slice, {}], [repair, {}], [annotate, { comments: ["a"] }], [annotate, {
          comments: ["a"],
          packet: 3,
        }]]
      ) {
        for (const input of [file, trickle(file, 333)]) {
          const output = await edited(edit, input, options);
          check(output.warnings);
          assert.equal((await readAll(output.bytes)).packets.length, 30);
        }
      }
    }
  });

  Deno.test(`other data with more ${name} after it is damage`, settings, async () => {
    const whole = await compress(bytes);
    for (const length of [2, 65_532, 65_533, 65_534, 65_535, 65_536]) {
      const file = join(whole, "x".repeat(length), whole);
      for (const input of [file, trickle(file, 4099)]) {
        const { packets, error } = await readAll(input);
        assert.deepEqual([packets.length, error?.code], [30, "MALFORMED"]);
        assert.match(error.message, new RegExp(`more compressed data at byte ${whole.length + length}`));
      }
    }
  });

  Deno.test(`other data after ${name} does not hide a torn tail`, settings, async () => {
    const whole = await compress(bytes);
    for (const content of [bytes.subarray(0, -9), join(bytes, new Uint8Array(99))]) {
      const { warnings, error } = await readAll(join(await compress(content), "words"));
      assert.deepEqual([codes(warnings), error], [["TORN_TAIL"], undefined]);
      assert.match(warnings[0].message, /5 bytes of other data/);
    }
    assert.deepEqual(codes((await readAll(join(whole, whole.subarray(0, 2)))).warnings), ["TORN_TAIL"]);
  });
}
