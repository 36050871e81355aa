import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { MemoryFile, open } from "capseek";
import { join, le, parts, text } from "testing/bytes.ts";
import { fails, must, needs, readAll, scratch, trickle } from "testing/support.ts";
import { openStored } from "../source/open_source.ts";
import { bzip2 } from "./bzip2.ts";
import { BrokenStream, CompressedInput } from "./compressed_input.ts";
import { streams } from "./streams.ts";
import { xz } from "./xz.ts";

/** A capture that fills several of bzip2's smallest blocks, and hardly compresses. */
function capture() {
  const { header, packets } = parts(le, "pcap", 300, () => 1000);
  let seed = 1;
  for (const packet of packets) {
    for (let at = 100; at < packet.length; at++) packet[at] = (seed = Math.imul(seed, 1664525) + 1013904223) >>> 24;
  }
  return join(header, packets);
}

const content = capture();
const pack = async (program, input, ...flags) => (await must(program, ["-c1", ...flags], { input })).bytes;
const same = (actual, expected) => assert.equal(Buffer.compare(actual, expected), 0);

async function unpack(format, from) {
  const result = { pieces: [], sound: 0 };
  const collector = { sound: () => result.sound++ };
  const source = await openStored(from);
  try {
    for await (const piece of streams(new CompressedInput(source), format, { collector })) {
      result.pieces.push(join(piece));
    }
  } catch (error) {
    if (!(error instanceof BrokenStream)) throw error;
    result.ending = error.ending;
  }
  await source.close();
  return { ...result, bytes: join(result.pieces) };
}

for (const [program, formatOf] of [["xz", xz], ["bzip2", bzip2]]) {
  for (const native of [true, false]) {
    const format = formatOf(native);
    const test = (name, body) =>
      Deno.test(`${native ? "native" : "portable"} ${program} ${name}`, needs(program), body);

    test("reads streams in a row, two files at once", async () => {
      const pieces = [content.subarray(0, 5), new Uint8Array(0), content.subarray(5)];
      const [first, empty, last] = await Promise.all(pieces.map((piece) => pack(program, piece)));
      const file = join(first, empty, new Uint8Array(8), last, new Uint8Array(4));
      for (
        const { bytes, ending, sound } of await Promise.all([file, trickle(file, 997)].map((it) => unpack(format, it)))
      ) {
        assert.deepEqual([ending, sound], [undefined, 3]);
        same(bytes, content);
      }
    });

    test("keeps what lies before a cut", async () => {
      const file = await pack(program, content);
      for (const [length, atLeast] of [[5, 0], [file.length >> 1, 90_000], [file.length - 1, content.length]]) {
        const { bytes, ending } = await unpack(format, file.subarray(0, length));
        assert.equal(ending.cut, true);
        assert.ok(bytes.length >= atLeast);
        same(bytes, content.subarray(0, bytes.length));
      }
      assert.equal((await unpack(format, join(file, file.subarray(0, 2)))).ending.cut, true);
    });

    test("never takes a changed byte for sound content", async () => {
      const small = content.subarray(0, 150);
      const one = await pack(program, small);
      for (let at = 0; at < one.length; at++) {
        const file = join(one, one, one);
        file[one.length + at] ^= 0x10;
        const { bytes, ending } = await unpack(format, file);
        if (ending) assert.ok(!ending.trailing, `at ${at}`);
        else same(bytes, join(small, small, small));
      }
      const file = await pack(program, content);
      file[file.length >> 1] ^= 1;
      const { bytes, ending } = await unpack(format, file);
      assert.match(ending.problem, /damaged near its byte \d+ .*checksum/);
      if (program === "bzip2") same(bytes, content.subarray(0, bytes.length));
    });

    test("tells trailing data from more streams", async () => {
      const file = await pack(program, content);
      const { bytes, ending } = await unpack(format, trickle(join(file, text("signed")), 50_000));
      same(bytes, content);
      assert.equal(ending.trailing, true);
      assert.match(ending.problem, new RegExp(`6 bytes of other data, at byte ${file.length}`));
      assert.match((await unpack(format, join(file, text("signed"), file))).ending.problem, /more compressed data/);
    });

    test("gives what expands enormously in small pieces", async () => {
      const { pieces, bytes, ending } = await unpack(format, await pack(program, new Uint8Array(12e6)));
      assert.deepEqual([ending, bytes.length], [undefined, 12e6]);
      assert.ok(pieces.every((piece) => piece.length <= 2 ** 18));
    });
  }

  Deno.test(`${program} captures open from files, pipes, URLs and callbacks`, needs(program), async () => {
    using temp = scratch();
    const file = await pack(program, content);
    await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, () => new Response(file));
    const path = temp.file("a", file);
    for (const input of [path, trickle(file, 4096), `http://127.0.0.1:${server.addr.port}/a`, new MemoryFile(file)]) {
      await using opened = await open(input);
      assert.equal(opened.compression, program);
      assert.equal((await Array.fromAsync(opened.packets())).length, 300);
    }
    const { packets, warnings } = await readAll(file.subarray(0, file.length >> 1));
    assert.ok(packets.length >= 90);
    assert.deepEqual(warnings.map((warning) => warning.code), ["TORN_TAIL"]);
    await fails(open(path, "a"), "UNSUPPORTED", /it is compressed/);
    await fails(open(await pack(program, file)), "NOT_A_CAPTURE", /compressed twice over/);
  });
}

for (const native of [true, false]) {
  Deno.test(`${native ? "native" : "portable"} xz refuses a dictionary that is too large`, needs("xz"), async () => {
    const file = Buffer.from(await pack("xz", content, "-T1"));
    // The block header lies at 12: its dictionary's size, here 192 MiB, and then its own checksum.
    file[16] = 31;
    file.writeUInt32LE(crc32(file.subarray(12, 20)), 20);
    assert.match((await unpack(xz(native), file)).ending.problem, /dictionary of more than \d+ MiB.* too large/);
  });

  Deno.test(`${native ? "native" : "portable"} xz reads blocks made in parallel`, needs("xz"), async () => {
    for (const check of ["crc32", "crc64", "none"]) {
      same(
        (await unpack(xz(native), await pack("xz", content, "-T2", "--block-size=50000", "-C", check))).bytes,
        content,
      );
    }
  });
}
