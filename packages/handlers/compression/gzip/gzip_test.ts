import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import zlib from "node:zlib";
import { must, needs } from "testing/support.ts";
import { bytesSource } from "../../source/memory_source.ts";
import { CompressedInput } from "../compressed_input.ts";
import { EntryKind } from "../checkpoints/entry_point.ts";
import { gunzip } from "./gzip.ts";
import { openSystemInflater } from "./system_inflater.ts";

const paths = [openSystemInflater, () => Promise.resolve(undefined)];

/** Text with near and far matches, then noise, which is stored, then a run that expands a thousandfold. */
const content = (() => {
  let seed = 1;
  const random = (limit) => ((seed = Math.imul(seed, 1103515245) + 12345 >>> 0) >>> 8) % limit;
  const text = () => Buffer.from(Array.from({ length: 60_000 }, () => `word${random(5000)}`).join(" "));
  const noise = Uint8Array.from({ length: 150_000 }, () => random(256));
  return Buffer.concat([text(), noise, Buffer.alloc(700_000, 7), text()]);
})();

/** One pass. With `most`, the source gives only that many bytes unless more are insisted on. */
async function pass(file, path, { from, collecting, most = Infinity } = {}) {
  const source = bytesSource(file);
  const read = (buffer, offset, atLeast = buffer.length) =>
    source.read(buffer.subarray(0, Math.max(atLeast, most)), offset, atLeast);
  const result = { points: [], sound: 0, largest: 0, ending: undefined };
  const pieces = [];
  let at = 0;
  const collector = {
    wants: () => true,
    add: (point) => result.points.push({ ...point, window: Buffer.from(point.window), at }),
    sound: () => result.sound++,
  };
  try {
    for await (
      const piece of gunzip(new CompressedInput({ read }), { from, collector: collecting && collector }, path)
    ) {
      pieces.push(Buffer.from(piece));
      at += piece.length;
      result.largest = Math.max(result.largest, piece.length);
    }
  } catch (error) {
    if (!error.ending) throw error;
    result.ending = error.ending;
  }
  return { ...result, bytes: Buffer.concat(pieces) };
}

const places = ({ points }) => points.map((it) => [it.kind, it.storedOffset, it.bits, it.at, zlib.crc32(it.window)]);

for (const command of ["gzip -1", "gzip -9", "pigz -0", "pigz -6", "pigz -i", "bgzip -l0", "bgzip -l6"]) {
  const [program, flag] = command.split(" ");
  Deno.test(`gunzip enters the output of ${command} at every point, on either path`, needs(program), async () => {
    const file = (await must(program, ["-c", flag], { input: content })).bytes;
    const whole = await pass(file, paths[0], { collecting: true });
    assert.ok(whole.bytes.equals(content) && !whole.ending && whole.points.length > 3);
    for (const path of paths) {
      assert.deepEqual(places(await pass(file, path, { collecting: true, most: 777 })), places(whole));
      assert.ok((await pass(file, path)).bytes.equals(content));
      for (const [number, from] of whole.points.entries()) {
        const next = whole.points[number + 1];
        const span = next ? file.subarray(0, next.storedOffset + Math.sign(next.bits)) : file;
        const { bytes, ending } = await pass(span, path, { from });
        assert.ok(bytes.equals(content.subarray(from.at, next?.at)), `point ${number}`);
        assert.equal(ending?.cut, next?.kind === EntryKind.DEFLATE_BLOCK || undefined);
      }
    }
  });
}

Deno.test("gunzip passes over the checksum of a member that it enters, and checks the later ones", async () => {
  const member = zlib.gzipSync(content);
  const wrong = member.with(-6, member.at(-6) ^ 1);
  for (const path of paths) {
    const from = (await pass(member, path, { collecting: true })).points[2];
    const file = Buffer.concat([wrong, Buffer.alloc(99), member, wrong]);
    const { bytes, ending, sound } = await pass(file, path, { from, collecting: true });
    assert.ok(bytes.equals(Buffer.concat([content.subarray(from.at), content, content])));
    assert.match(ending.problem, new RegExp(`byte ${file.length - 4} .the gzip checksum`));
    assert.equal(sound, 1);
  }
});

Deno.test("gunzip gives all that precedes a cut, in small pieces", async () => {
  const file = zlib.gzipSync(Buffer.concat([Buffer.alloc(3_000_000), content]));
  for (const length of [11, 2000, 70_001, file.length - 9, file.length - 8, file.length - 1]) {
    const cut = file.subarray(0, length);
    const want = zlib.inflateRawSync(cut.subarray(10), { finishFlush: zlib.constants.Z_SYNC_FLUSH });
    for (const path of paths) {
      const { bytes, ending, largest } = await pass(cut, path, { collecting: true });
      assert.ok(bytes.equals(want) && ending.cut && largest <= 2 ** 20, `${length}`);
    }
  }
});

Deno.test("gunzip ends damaged data at one place on every path, and no earlier when it resumes", async () => {
  for (const level of [0, 6]) {
    const file = zlib.gzipSync(content, { level });
    for (const { storedOffset } of (await pass(file, paths[0], { collecting: true })).points.slice(1, 6)) {
      const damaged = Buffer.from(file).fill(255, storedOffset + 1, storedOffset + 40);
      const want = await pass(damaged, paths[1]);
      assert.match(want.ending.problem, /damaged near its byte \d+ .(invalid|too many)/);
      for (const [path, collecting] of [[paths[0]], [paths[0], true], [paths[1], true]]) {
        const { bytes, ending, points } = await pass(damaged, path, { collecting });
        assert.deepEqual([bytes.length, ending], [want.bytes.length, want.ending]);
        const from = points.at(-1);
        if (from) assert.ok(from.at + (await pass(damaged, path, { from })).bytes.length >= bytes.length);
      }
    }
  }
});

Deno.test("gunzip gives what has arrived before it asks for more", async () => {
  const text = content.subarray(0, 200_000);
  const arrived = zlib.gzipSync(text, { finishFlush: zlib.constants.Z_SYNC_FLUSH });
  const source = bytesSource(arrived);
  const read = (buffer, offset, atLeast = buffer.length) => {
    assert.ok(offset + atLeast <= arrived.length, "a pipe would wait here");
    return source.read(buffer, offset, atLeast);
  };
  for (const path of paths) {
    let length = 0;
    for await (const piece of gunzip(new CompressedInput({ read }), {}, path)) {
      if ((length += piece.length) === text.length) break;
    }
    assert.equal(length, text.length);
  }
});
