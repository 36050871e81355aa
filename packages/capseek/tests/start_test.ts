import assert from "node:assert/strict";
import { exportTable, flows, MemoryFile, merge, open, pseudonyms, slice, verify } from "capseek";
import { loadedAtOnceBy, sample } from "testing/support.ts";

Deno.test("importing the library loads no writer, table, export or SQL", async () => {
  const loaded = await loadedAtOnceBy("packages/capseek/mod.ts");
  assert.ok(loaded.some((name) => name.endsWith("reader/mod.ts")));
  assert.deepEqual(loaded.filter((name) => /packages\/(writer|tables|export|sql|parallel|logs)\//.test(name)), []);
});

Deno.test("a function that is loaded on first use takes its arguments as they were at the call", async () => {
  await using capture = await open(sample, { writeIndex: false });
  const options = {}, inputs = [capture], calls = [];
  for (const limit of [1, 2, 3]) {
    options.limit = limit;
    calls.push(slice(capture, new MemoryFile(), options).then((it) => it.packetCount));
    calls.push(flows(capture, options));
    calls.push(calls.at(-1).next());
  }
  const merged = merge(inputs, new MemoryFile());
  inputs.push(capture);
  const counts = [];
  while (calls.length > 0) {
    const [sliced, rest, first] = calls.splice(0, 3);
    counts.push([await sliced, [await first, ...await Array.fromAsync(rest)].length]);
  }
  assert.deepEqual(counts, [[1, 1], [2, 2], [3, 3]]);
  assert.equal((await merged).packetCount, 112);
});

Deno.test("such a function takes a list as it was at the call", async () => {
  const inputs = [sample], addresses = ["10.0.0.1"], options = { writeIndex: false };
  const calls = [
    slice(inputs, new MemoryFile(), options).then((it) => it.packetCount),
    exportTable(inputs, new MemoryFile(), options).then((it) => it.rowCount),
    verify(inputs).then((it) => it.packetCount),
    pseudonyms(new Uint8Array(32), addresses).then((it) => it.length),
  ];
  inputs[0] = "missing.pcap";
  addresses.push("10.0.0.2");
  assert.deepEqual(await Promise.all(calls), [112, 112, 112, 1]);
});
