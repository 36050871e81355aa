// Run by .ci/packaging in a project outside the checkout, beside a copy of the sample named a.pcapng.
import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import fs from "node:fs";
import process from "node:process";
import { annotate, append, exportTable, flows, open, openLive, readCaptureTarget, slice, sql } from "capseek";
import { detectFormat } from "capseek/codec";

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

async function inspect(path, work) {
  const capture = await open(path);
  try {
    return await work(capture);
  } finally {
    await capture.close();
  }
}

assert.equal(detectFormat(fs.readFileSync("a.pcapng")), "pcapng");
await inspect("a.pcapng", async (capture) => {
  assert.equal((await capture.buildIndex()).path, "a.pcapng.capseek");
  assert.equal((await (await capture.previousSection()).previousBlock()).number, 121);
  assert.deepEqual((await collect(capture.packets({ reverse: true, limit: 2 }))).map(({ number }) => number), [
    112,
    111,
  ]);
  assert.equal((await collect(flows(capture))).length, 9);
  assert.deepEqual(await collect(sql(capture, "select count(*) as n from packets")), [{ n: 112 }]);
});

for (const name of ["udp.pcapng.zst", "udp.pcap.gz"]) await slice("a.pcapng", name, { filter: "udp" });
assert.equal((await append("a.pcapng", ["udp.pcapng.zst", "udp.pcap.gz"])).packetCount, 40);
await inspect("a.pcapng", async (capture) => {
  assert.equal((await capture.buildIndex()).scannedBytes, 0);
  assert.equal((await capture.packet(-1)).number, 152);
});

const holder = await open("a.pcapng", "a");
await assert.rejects(open("a.pcapng", "a"), { code: "LOCKED" });
await holder.close();

await annotate("a.pcapng", "b.pcapng", { target: { nodeName: "edge" } });
assert.equal(
  await inspect("b.pcapng", async (it) => (await readCaptureTarget(await it.nextSection())).nodeName),
  "edge",
);

// The main thread does whatever workers cannot, so only their errors show that they did not start.
const workers = [];
process.on("worker", (worker) => workers.push(worker.on("error", assert.ifError)));
fs.mkdirSync("ring");
for (let at = 0; at < 200; at++) fs.copyFileSync("b.pcapng", `ring/${at}.pcapng`);
assert.equal((await slice("ring", "logs.pcapng", { filter: "udp", jobs: 2 })).packetCount, 200 * 60);
assert.ok(workers.length > 0 || "Deno" in globalThis);
assert.equal((await exportTable("a.pcapng", "a.parquet")).rowCount, 152);

const socket = createSocket("udp4");
await new Promise((resolve) => socket.bind(0, "127.0.0.1", resolve));
const { port } = socket.address();
const live = await openLive("lo", { filter: `udp and src port ${port} and dst port ${port}` });
await new Promise((resolve) => socket.send("hello", port, "127.0.0.1", resolve));
live.stop();
assert.deepEqual((await collect(live)).map(({ data }) => new TextDecoder().decode(data.subarray(42))), ["hello"]);
await live.close();
socket.close();
