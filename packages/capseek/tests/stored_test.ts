import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { flows, open, verify } from "capseek";
import { numbers, range, root, scratch } from "testing/support.ts";

// The expected values are tshark's. The files in testdata/stored are never made again.
const stored = (name) => Deno.readFileSync(`${root}testdata/stored/${name}`);

Deno.test("a capture and an index written by version 0.1.0 open whole, without rebuilding", async () => {
  using temp = scratch();
  // As bytes, because a checkout gives the file new times, and its index would rightly be doubted.
  await using capture = await open(stored("v1.pcapng"), { index: temp.file("index", stored("v1.pcapng.capseek")) });
  assert.partialDeepStrictEqual(await capture.buildIndex(), { scannedBytes: 0, hasFlows: true });
  assert.deepEqual(await numbers(capture.packets({ reverse: true })), range(1, 62).reverse());
  assert.deepEqual((await capture.packet(4)).comments, ["the first request"]);
  assert.equal((await capture.packetAtTime(1_797_747_065_080_813_351n)).number, 53);
  assert.equal(Buffer.compare(Deno.readFileSync(temp.path("index")), stored("v1.pcapng.capseek")), 0);
  // The first question about flows adds the tables that know tunnels.
  assert.deepEqual(await numbers(capture.packets({ port: 34724 })), range(53, 62));
  assert.deepEqual(await numbers(capture.packets({ flow: 53 })), range(53, 62));
  assert.equal((await Array.fromAsync(flows(capture))).filter(({ protocol }) => protocol === "TCP").length, 5);
  assert.deepEqual((await capture.summary()).sections.map(({ byteOrder }) => byteOrder), ["little", "little", "big"]);
  assert.deepEqual((await verify(stored("v1.pcapng"))).findings, []);
  assert.ok(Buffer.from(Deno.readFileSync(temp.path("index"))).includes("flow_segments_2"));
  assert.partialDeepStrictEqual(await capture.buildIndex(), { scannedBytes: 0, hasFlows: true });
});
