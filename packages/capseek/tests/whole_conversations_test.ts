// A conversation that spans two files is selected whole wherever a selection is taken, or the selection is refused.
import assert from "node:assert/strict";
import fs from "node:fs";
import { endpoints, exportTable, flows, follow, merge, open } from "capseek";
import { be, hex, join, le, T0 } from "testing/bytes.ts";
import { duckDbText, hasDuckDb } from "testing/duckdb.ts";
import { ethernet, ipv4 } from "testing/packets.ts";
import { REDIS_SERVER, startRedis, startWorker } from "testing/redis.ts";
import { edited, fails, needs, numbers, packetsIn, scratch, trickle, tshark, until } from "testing/support.ts";
import { startViewer } from "testing/viewer.ts";

const { u16, u32 } = be;
const segment = (time, port, sequence, data) => {
  const tcp = join(u16(port), u16(80), u32(sequence), u32(0), hex("5010 1000 00000000"), data);
  return le.epb((T0 + time) * 1e6, ethernet(0x800, ipv4(6, `10.0.0.${port % 100}`, "10.0.0.9", tcp)));
};
const HEADER = join(le.shb(), le.idb());
const FIRST = join(segment(1, 4001, 0, "pass"), segment(2, 4002, 0, "pass"));
const SECOND = join(segment(3, 4002, 4, "port"), segment(4, 4001, 4, "word"));

/** Each gives packets 1 and 4. */
const SELECTIONS = [{ streamContains: "password" }, { contains: "word", whole: true }, { from: 4, whole: true }];

const ring = (temp) => [FIRST, SECOND].map((packets, at) => temp.file(`ring${at}.pcapng`, join(HEADER, packets)));

Deno.test("merge takes a conversation from several inputs, a pipe among them", needs("tshark"), async () => {
  using temp = scratch();
  const files = ring(temp);
  for (const selection of SELECTIONS) {
    for (const inputs of [files, [files[0], trickle(join(HEADER, SECOND), 20)]]) {
      const out = temp.file("out", (await edited(merge, inputs, { ...selection, writeIndex: false })).bytes);
      assert.deepEqual((await tshark(out, ["tcp.payload"])).flat(), ["70617373", "776f7264"]);
    }
  }
});

Deno.test("flows and endpoints count a whole conversation, and deep is not said to be of no use", async () => {
  using temp = scratch();
  const warnings = [];
  await using capture = await open(ring(temp), { writeIndex: false, onWarning: (it) => warnings.push(it) });
  for (const selection of SELECTIONS) {
    const query = { ...selection, deep: true };
    assert.deepEqual(await Array.fromAsync(flows(capture, query), (it) => [it.number, it.packetCount]), [[1, 2]]);
    const found = await Array.fromAsync(
      endpoints(capture, query),
      (it) => `${it.address} ${it.sentPackets + it.receivedPackets}`,
    );
    assert.deepEqual(found.sort(), ["10.0.0.1 2", "10.0.0.9 2"]);
  }
  assert.deepEqual(warnings, []);
});

Deno.test(
  "export takes a conversation of several files to one file, and refuses a folder",
  needs(hasDuckDb),
  async () => {
    using temp = scratch();
    const files = ring(temp), out = temp.path("out.parquet");
    for (const selection of SELECTIONS) {
      await exportTable(files, out, { ...selection, writeIndex: false, overwrite: true });
      assert.deepEqual((await duckDbText(`select number from '${out}'`)).flat(), ["1", "4"]);
      await fails(exportTable(files, `${temp.path("parts")}/`, selection), "INVALID_ARGUMENT", /may span files/);
      assert.ok(!fs.existsSync(temp.path("parts")));
    }
    const one = join(HEADER, FIRST, SECOND);
    assert.equal((await exportTable(temp.file("one", one), `${temp.path("parts")}/`, SELECTIONS[0])).rowCount, 2);
  },
);

Deno.test("follow refuses whole conversations before it waits for anything", async () => {
  using temp = scratch();
  for (const input of [temp.path("none"), temp.folder]) {
    for (const selection of SELECTIONS) {
      await fails(follow(input, { ...selection, waitForFile: true }).next(), "INVALID_ARGUMENT", /while following/);
    }
  }
});

Deno.test("with a queue, conversations are followed here, and the user is told", needs(REDIS_SERVER), async () => {
  using temp = scratch();
  await using redis = await startRedis();
  await using _worker = await startWorker(redis.url, temp.folder);
  for (const selection of SELECTIONS) {
    const warnings = [];
    await using capture = await open(ring(temp), { queue: redis.url, onWarning: (it) => warnings.push(it.message) });
    assert.deepEqual(await numbers(capture.packets(selection)), [1, 4]);
    assert.match(warnings.join(), /conversations are followed/);
  }
});

Deno.test("the viewer's search finds the earlier packets of a conversation that matches once the file has grown", async () => {
  using temp = scratch();
  const path = temp.file("growing.pcapng", join(HEADER, FIRST));
  await using viewer = await startViewer([path]);
  await viewer.ready();
  const queries = ["--stream-contains password", "--contains word --whole"];
  for (const q of queries) await until(async () => (await viewer.get("search", { q })).state === "done");
  fs.appendFileSync(path, SECOND);
  await until(async () => JSON.stringify(await viewer.get("status")).includes('"packetCount":4'));
  for (const q of queries) {
    // The answer says how far it reaches, so that the page can offer to search again.
    assert.ok((await viewer.get("search", { q })).packetCount < 4);
    await viewer.get("search", { q, action: "renew" });
    await until(async () => (await viewer.get("search", { q })).state === "done");
    assert.deepEqual((await viewer.get("rows", { q, from: 0, count: 9 })).map(({ number }) => number), [1, 4]);
    const download = new Uint8Array(await (await fetch(viewer.api("download", { q }))).arrayBuffer());
    assert.equal((await packetsIn(download)).length, 2);
  }
});
