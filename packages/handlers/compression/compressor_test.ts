import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { slice } from "capseek";
import { join, le, parts } from "testing/bytes.ts";
import { must, needs, readAll, scratch, tshark } from "testing/support.ts";
import { zstdCompressor } from "./compressor.ts";

/** Several megabytes, compressed or not: payloads that hardly compress lie among those that do. */
function largeCapture() {
  const { header, packets } = parts(le, "pcap", 4000, () => 1400);
  let seed = 1;
  for (const packet of packets) {
    for (let at = 400; at < packet.length; at++) packet[at] = (seed = Math.imul(seed, 1664525) + 1013904223) >>> 24;
  }
  return { header, packets, bytes: join(header, packets) };
}

async function assertOneFrame(path, content) {
  assert.match((await must("zstd", ["-lv", path])).out, /Zstandard Frames: 1\n[^]*Check: XXH64/);
  assert.equal(Buffer.compare((await must("zstd", ["-dc", path])).bytes, content), 0);
}

Deno.test("a large .zst is one frame with a checksum, which Wireshark reads", needs("zstd", "tshark"), async () => {
  using temp = scratch();
  const { bytes } = largeCapture();
  await slice(bytes, temp.path("a.pcap.zst"));
  await assertOneFrame(temp.path("a.pcap.zst"), bytes);
  assert.equal((await tshark(temp.path("a.pcap.zst"), ["frame.number"], "-2")).length, 4000);
});

for (const [native, name] of [[true, "native"], [false, "portable"]]) {
  Deno.test(`${name} zstd writes two files at once, each one frame`, needs("zstd", "tshark"), async () => {
    using temp = scratch();
    const { header, packets } = largeCapture();
    const files = [];
    for (const order of [packets, packets.toReversed()]) {
      const compressor = await zstdCompressor(native);
      files.push({
        order,
        compressor,
        output: [await compressor.compress(new Uint8Array(0)), await compressor.compress(header)],
      });
    }
    for (let at = 0; at < 4000; at += 200) {
      for (const { order, compressor, output } of files) {
        output.push(await compressor.compress(join(order.slice(at, at + 200))));
      }
    }
    for (const { order, compressor, output } of files) {
      const path = temp.file("a.zst", join(output, await compressor.compress(undefined)));
      compressor.close();
      await assertOneFrame(path, join(header, order));
      assert.equal((await tshark(path, ["frame.number"])).length, 4000);
    }
  });

  Deno.test(`${name} zstd can be decoded after each write`, async () => {
    const { header, packets } = parts(le, "pcap", 3, () => 50);
    const compressor = await zstdCompressor(native);
    const output = [await compressor.compress(header)];
    for (const [at, packet] of packets.entries()) {
      output.push(await compressor.compress(packet));
      assert.equal((await readAll(join(output))).packets.length, at + 1);
    }
    compressor.close();
  });

  Deno.test(`${name} zstd of nothing is a whole frame`, needs("zstd"), async () => {
    using temp = scratch();
    const compressor = await zstdCompressor(native);
    await assertOneFrame(temp.file("a.zst", await compressor.compress(undefined)), new Uint8Array(0));
    compressor.close();
  });
}
