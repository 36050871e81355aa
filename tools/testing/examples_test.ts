import assert from "node:assert/strict";
import { essence, must, packetsIn, range, root, sample, scratch } from "./support.ts";

const example = async (name, ...args) =>
  (await must(Deno.execPath(), ["run", "-A", `${root}examples/${name}.ts`, ...args])).lines;
const packets = await packetsIn(sample);

Deno.test("examples/last_packets.ts", async () => {
  const lines = await example("last_packets", sample);
  assert.deepEqual(lines.map((line) => parseInt(line)), range(13, 112).reverse());
  assert.match(lines[0], /^112 TCP ::1 > ::1 \d+$/);
});

Deno.test("examples/time_window.ts", async () => {
  using temp = scratch();
  const [since, until] = [46, 66].map((at) => new Date(Number(packets[at].timestampNs / 1_000_000n)).toISOString());
  const want = packets.slice(46, 66);
  const bytes = want.reduce((sum, packet) => sum + packet.originalLength, 0);
  assert.deepEqual(await example("time_window", sample, since, until, temp.path("a")), [`20 packets, ${bytes} bytes`]);
  assert.deepEqual((await packetsIn(temp.path("a"))).map(essence), want.map(essence));
});

Deno.test("examples/append_section.ts", async () => {
  using temp = scratch();
  await example("append_section", temp.file("a", Deno.readFileSync(sample)), sample);
  const [added, ...more] = await packetsIn(temp.path("a"), { section: 4 });
  assert.deepEqual([essence(added), added.interface.name, more], [essence(packets.at(-1)), "lo", []]);
});

Deno.test("examples/split_file.ts", async () => {
  using temp = scratch();
  const bytes = Deno.readFileSync(sample);
  const parts = range(0, 3).map((at) => temp.file(`part${at}`, bytes.subarray(at * 5001, at * 5001 + 5001)));
  assert.deepEqual(await example("split_file", ...parts), [
    "Section 3 (HTTP over IPv6) ends with block 121",
    "Section 2 (Log lines over UDP) ends with block 72",
    "Section 1 (HTTP over IPv4) ends with block 49",
  ]);
});

Deno.test("examples/block_plugin.ts", async () => assert.deepEqual(await example("block_plugin"), ["INLET: 21.5 °C"]));
