import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { hex, join, le, payload } from "testing/bytes.ts";
import { must, needs, sample, scratch } from "testing/support.ts";
import { bytesSource } from "../source/memory_source.ts";
import { StreamSource } from "../source/stream_source.ts";
import { BrokenStream, CompressedInput } from "./compressed_input.ts";
import { EntryKind } from "./checkpoints/entry_point.ts";
import { frames } from "./frames.ts";
import { decodeBlock } from "./lz4/lz4_block.ts";
import { loadXxhash, loadXxhash32 } from "./lz4/xxhash.ts";
import { portableZstd } from "./zstd/zstd.ts";

const routes = {
  "the system's libraries": undefined,
  "node:zlib": { zstd: () => portableZstd(true), lz4: () => decodeBlock },
  "fzstd": { zstd: () => portableZstd(false), lz4: () => decodeBlock },
};
const tools = needs("lz4", "zstd", "pzstd");

function seeded(state) {
  return (limit) => Math.floor((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32 * limit);
}

/** Noise, which is stored as it is, and then short literals between matches at every distance. */
function mixture(length, noise) {
  const random = seeded(length);
  const bytes = new Uint8Array(length);
  for (let at = 0; at < length;) {
    for (let count = random(20); count > 0; count--) bytes[at++] = random(256);
    const from = at - 1 - random(Math.min(at, random(2) ? 65_535 : 9));
    if (at > noise) { for (let done = 0, count = random(600); done < count; done++) bytes[at++] = bytes[from + done]; }
  }
  return bytes;
}

async function compress(command, input) {
  const [program, ...flags] = command.split(" ");
  return (await must(program, ["-c", ...flags], { input })).bytes;
}

/** All that a pass gives: its content, its entry points with their places in the content, and how it ends. */
async function pass(file, decoders, from) {
  const input = new CompressedInput(bytesSource(file));
  input.offset = from?.storedOffset ?? 0;
  const pieces = [];
  const result = { points: [], sound: 0 };
  let at = 0;
  const collector = {
    wants: () => true,
    add: (point) => result.points.push({ ...point, window: point.window.slice(), at }),
    sound: () => result.sound++,
  };
  try {
    for await (const piece of frames(input, { from, collector }, decoders)) {
      at += pieces[pieces.push(piece.slice()) - 1].length;
    }
  } catch (error) {
    if (!(error instanceof BrokenStream)) throw error;
    result.ending = error.ending;
  }
  return { ...result, content: Buffer.concat(pieces) };
}

const same = (got, want, note) =>
  assert.equal(Buffer.compare(got, want), 0, `${note}: ${got.length} of ${want.length}`);
const large = mixture(4_400_000, 140_000);
const small = mixture(300_000, 500);
const skippable = join(le.u32(0x184d2a53), le.u32(3), "abc");

for (const [route, decoders] of Object.entries(routes)) {
  const commands = ["zstd -1", "zstd -12 --no-check", "zstd --long=24", "pzstd -1 -p2"];
  if (route !== "fzstd") {
    commands.push(
      "lz4 -B4",
      "lz4 -B4 -BD -9",
      "lz4 -B5 -BD -BX",
      "lz4 -B6 -BX --no-frame-crc -3",
      "lz4 -B7 -BD --fast=3",
    );
  }

  Deno.test(`frames are entered at their entry points, and give each span whole, by ${route}`, tools, async () => {
    for (const command of commands) {
      const file = join(await compress(command, large), new Uint8Array(9), skippable, await compress(command, small));
      const want = Buffer.concat([large, small]);
      const { content, points, ending, sound } = await pass(file, decoders);
      same(content, want, command);
      const members = points.filter(({ kind }) => kind === EntryKind.MEMBER);
      assert.deepEqual([ending, sound], [undefined, members.length]);
      const blocks = points.filter(({ kind }) => kind === EntryKind.LZ4_BLOCK);
      assert.equal(blocks.length > 0, command.startsWith("lz4"));
      for (const { window, at } of blocks) {
        same(window, want.subarray(command.includes("-BD") ? at - 65_536 : at, at), command);
      }
      for (const [index, point] of points.entries()) {
        const next = points[index + 1];
        const span = await pass(file.subarray(0, next?.storedOffset), decoders, point);
        same(span.content, want.subarray(point.at, next?.at), command);
      }
      const rest = await pass(file, decoders, points[1]);
      same(rest.content, want.subarray(points[1].at), command);
      assert.deepEqual([rest.ending, rest.sound], [
        undefined,
        members.filter((it) => it.storedOffset >= points[1].storedOffset).length,
      ]);
    }
  });

  Deno.test(`a cut frame gives a prefix, and a damaged one never passes as sound, by ${route}`, tools, async () => {
    const random = seeded(1);
    for (const command of ["zstd", "lz4 -B4 -BD", "lz4 -B4 -BX"]) {
      const file = await compress(command, small);
      for (let round = 0; round < 25; round++) {
        const at = round < 13 ? file.length - 1 - round : 1 + random(file.length - 1);
        const { content, ending } = await pass(file.subarray(0, at), decoders);
        same(content, small.subarray(0, round < 4 ? undefined : content.length), command);
        assert.ok(ending.cut && (round >= 13 || content.length >= 262_144));
        const damaged = await pass(file.with(at, file[at] ^ 1 << random(8)), decoders);
        if (damaged.ending) assert.equal(damaged.sound, 0);
        else same(damaged.content, small, command);
      }
    }
  });

  Deno.test(`blocks come out of a pipe without waiting for the next, by ${route}`, tools, async () => {
    for (const command of ["zstd", "lz4 -B4 -BX"]) {
      const arrived = [(await compress(command, small)).subarray(0, command === "zstd" ? -4 : -8)];
      const pipe = new StreamSource("pipe", { next: () => arrived.pop() ?? assert.fail("it waited"), close() {} });
      let length = 0;
      for await (const piece of frames(new CompressedInput(pipe), {}, decoders)) {
        if ((length += piece.length) === small.length) break;
      }
      assert.equal(length, small.length);
    }
  });

  Deno.test(`large windows, dictionaries and a distance of zero are refused, by ${route}`, async () => {
    const literals = payload(40);
    const lz4 = (distance) =>
      join(hex("04224d18 604082"), le.u32(46), hex(`14 61 ${distance} f019`), literals, le.u32(0));
    same((await pass(lz4("0100"), decoders)).content, join("a".repeat(9), literals), "distance 1");
    for (
      const [file, pattern] of [
        [hex("28b52ffd 00 89 090000 61"), /window of 150994944 bytes is too large/],
        [hex("28b52ffd 01 00 07 090000 61"), /needs a dictionary/],
        [lz4("0000"), /LZ4 block is invalid/],
        [lz4("0200"), /LZ4 block is invalid/],
      ]
    ) {
      const { content, ending } = await pass(file, decoders);
      assert.equal(content.length, 0);
      assert.match(ending.problem, pattern);
    }
  });

  Deno.test(`empty and tiny frames read, by ${route}`, tools, async () => {
    const parts = ["zstd", "lz4", "zstd --no-check"].flatMap((it) => [0, 1].map((size) => compress(it, payload(size))));
    const { content, ending } = await pass(join(await Promise.all(parts)), decoders);
    assert.deepEqual([[...content], ending], [[1, 1, 1], undefined]);
  });
}

Deno.test("liblz4 and our own decoder agree on damaged blocks that no checksum covers", tools, async () => {
  const random = seeded(2);
  const file = await compress("lz4 -B4 -BD --no-frame-crc", small);
  for (let round = 0; round < 200; round++) {
    const damaged = file.slice();
    const at = 7 + random(file.length - 7);
    damaged.fill(round % 2 ? 0 : random(256), at, at + 2);
    const [system, own] = [await pass(damaged), await pass(damaged, routes.fzstd)];
    same(system.content, own.content, `byte ${at}`);
    assert.deepEqual(system.ending, own.ending);
  }
});

Deno.test("a pass that is returned early closes its decoder", tools, async () => {
  let closed = 0;
  const zstd = async () => ({ ...await portableZstd(), close: () => closed++ });
  const pieces = frames(new CompressedInput(bytesSource(await compress("zstd", small))), {}, { zstd });
  await pieces.next();
  await pieces.return();
  assert.equal(closed, 1);
});

Deno.test("both kinds of xxHash agree", async () => {
  const [system, portable] = [await loadXxhash32(), await loadXxhash()];
  for (const length of [0, 1, 15, 16, 1000]) {
    const running = system.create32();
    for (const piece of [small.subarray(0, length >> 1), small.subarray(length >> 1, length)]) running.update(piece);
    const want = portable.h32Raw(small.subarray(0, length));
    assert.deepEqual([running.digest(), system.h32Raw(small.subarray(0, length))], [want, want]);
  }
});

Deno.test("CAPSEEK_PORTABLE=1 reads the same packets", tools, async () => {
  using temp = scratch();
  const bytes = Deno.readFileSync(sample);
  const file = temp.file(
    "a",
    join(await compress("lz4 -BX", bytes.subarray(0, 99)), await compress("zstd", bytes.subarray(99))),
  );
  const { out } = await must("capseek", ["packets", file], { env: { CAPSEEK_PORTABLE: "1" } });
  assert.equal(out, (await must("capseek", ["packets", temp.file("b", bytes)])).out);
});
