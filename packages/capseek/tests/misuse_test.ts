import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import {
  append,
  decodeBlocks,
  definePlugin,
  flows,
  follow,
  MemoryFile,
  merge,
  open,
  slice,
  sql,
  verify,
} from "capseek";
import { join, kinds, le, parts, payload, text } from "testing/bytes.ts";
import { fails, must, packetsIn, root, sample, scratch } from "testing/support.ts";

const config = ["--config", `${root}deno.json`];

Deno.test("an unknown option gets a warning that names the right one", async () => {
  const said = [];
  const onWarning = ({ code, message }) => said.push(`${code} ${message}`);
  await using capture = await open(sample, { onWarning });
  const cases = [
    [() => capture.packets({ count: 3 }).next(), /packets\(\) has no option "count".*"limit"/],
    [() => capture.batches({ interface: 0 }).next(), /"interfaceId"/],
    [() => capture.blocks({ revers: true }).next(), /"reverse"/],
    [() => capture.packets("tcp port 80").next(), /given a string.*\{ filter: "tcp port 80" \}/],
    [() => capture.packets(3).next(), /given a number.*limit/],
    [() => capture.summary({ xyzzy: 1 }), /its options are maxListed, allowDamage, signal/],
    [() => Array.fromAsync(flows(capture, { sortBy: "bytes" })), /"sort"/],
    [() => Array.fromAsync(sql(capture, "select 1", { params: [] })), /"parameters"/],
    [() => slice(capture, new MemoryFile(), "udp"), /slice\(\) was given a string/],
    [() => slice(sample, new MemoryFile(), { force: true, onWarning }), /"overwrite"/],
    [() => merge([sample], new MemoryFile(), { packet: 80, onWarning }), /merge\(\) has no option "packet"/],
    [() => append(new MemoryFile(), [sample], { same_section: true, onWarning }), /"sameSection"/],
    [() => verify(sample, { maxFinding: 1, onWarning }), /"maxFindings"/],
    [() => Array.fromAsync(follow(sample, { limit: 1, reverse: true, onWarning })), /no option "reverse"/],
    [async () => (await open(sample, { headers: {}, onWarning })).close(), /"http"/],
    [async () => (await open(sample, { http: { timeout: 3 }, onWarning })).close(), /"http" of open.*"timeoutMs"/],
    [async () => (await open(new MemoryFile(), "w", { endian: "big", onWarning })).close(), /"endian"/],
  ];
  for (const [call, pattern] of cases) {
    await call();
    assert.match(said.splice(0).find((line) => line.startsWith("UNKNOWN_OPTION")) ?? "", pattern);
  }
  await capture.packets({ limit: 1, count: undefined }).next();
  assert.deepEqual(said, []);
});

Deno.test("a packet has a plain copy, and spreading it shows no internals", async () => {
  const bytes = join(le.shb(), le.idb(), le.epb(7, payload(4), { list: [le.option(1, "note")] }));
  const [packet] = await packetsIn(bytes);
  const copy = packet.toObject();
  for (const key of ["number", "offset", "timestampNs", "data", "comments", "options", "interface", "originalLength"]) {
    assert.deepEqual(structuredClone(copy)[key], packet[key]);
  }
  assert.equal(copy.data.buffer.byteLength, 4);
  assert.deepEqual(Reflect.ownKeys({ ...packet }).filter((key) => !(key in copy)), []);
});

Deno.test("packets, blocks, summaries and flows stringify as the command line prints them", async () => {
  await using capture = await open(sample);
  const cases = [
    [await capture.packet(3), ["show", sample, "3"]],
    [await capture.block(2), ["show", sample, "2", "--block"]],
    [await capture.summary(), ["info", sample]],
    [(await Array.fromAsync(flows(capture)))[0], ["flows", sample]],
  ];
  for (const [value, args] of cases) {
    const [printed] = (await must("capseek", [...args, "--json"])).json();
    // show adds what it has decoded of a packet's bytes.
    if (value === cases[0][0]) { for (const key of ["layers", "application", "name"]) delete printed[key]; }
    assert.deepEqual(JSON.parse(JSON.stringify(value)), printed);
  }
  const { timestampNs, data } = JSON.parse(JSON.stringify(cases[0][0]));
  assert.deepEqual([BigInt(timestampNs), Uint8Array.fromBase64(data)], [cases[0][0].timestampNs, cases[0][0].data]);
  assert.equal(JSON.parse(JSON.stringify(cases[2][0].sections[0].interfaces))[0].ticksPerSecond, "1000000000");
});

Deno.test("a plugin's field that a block would overwrite is refused by name", async () => {
  for (const name of ["length", "offset", "number", "type", "options", "bytes"]) {
    const plugin = definePlugin({ type: 77, kind: "mine", decode: (body) => ({ [name]: body.u32() }), encode() {} });
    const blocks = decodeBlocks(join(le.shb(), le.block(77, le.u32(5))), { plugins: [plugin] });
    await fails(() => [...blocks], "INVALID_ARGUMENT", new RegExp(`"mine".*"${name}"`));
  }
});

Deno.test("nothing more is delivered after an abort or a close", async () => {
  const walks = [
    (capture, signal) => capture.packets({ signal }),
    (capture, signal) => capture.packets({ signal, reverse: true }),
    (capture, signal) => capture.blocks({ signal }),
    (capture, signal) => flows(capture, { signal }),
    (capture, signal) => sql(capture, "select number from packets", { signal }),
  ];
  for (const walk of walks) {
    for (const how of ["query", "capture", "close"]) {
      const controller = new AbortController();
      await using capture = await open(sample, { signal: how === "capture" ? controller.signal : undefined });
      const items = walk(capture, how === "query" ? controller.signal : undefined);
      await items.next();
      await (how === "close" ? capture.close() : controller.abort());
      await assert.rejects(items.next(), how === "close" ? { code: "CLOSED" } : { name: "AbortError" });
    }
  }
  const controller = new AbortController();
  const followed = follow(sample, { signal: controller.signal });
  await followed.next();
  controller.abort();
  await assert.rejects(followed.next(), { name: "AbortError" });
});

Deno.test("an edit of an open capture passes on its warnings, with its name", async () => {
  using temp = scratch();
  const { bytes } = parts(le, "pcapng", 5);
  const said = [];
  await using torn = await open(temp.file("torn", bytes.subarray(0, -8)));
  await torn.summary();
  const onWarning = ({ message }) => said.push(message);
  await merge([sample, torn], new MemoryFile(), { onWarning });
  await append(new MemoryFile(), [torn], { onWarning });
  await slice(torn, new MemoryFile(), { from: 2, to: 3, onWarning });
  const names = said.filter((message) => /whole blocks end/.test(message)).map((it) =>
    it.startsWith(temp.path("torn"))
  );
  assert.deepEqual(names, [true, true, false]);
  await using damaged = await open(temp.file("damaged", join(bytes, payload(64), bytes)));
  await fails(merge([sample, damaged], new MemoryFile(), { onWarning }), "TOO_LARGE", /damaged: Cannot read block/);
});

Deno.test("a writer that is never closed keeps its packets, and says so", async () => {
  using temp = scratch();
  const cases = [["a.pcapng", ""], ["b.pcapng.gz", ""], ["c.pcap", "Deno.exit(0)"], ["d", "process.exit(0)"]];
  await Promise.all(cases.map(async ([name, ending]) => {
    const script = `import { open } from "capseek";
      const section = await (await open(Deno.args[0], "w")).createSection();
      await section.addInterface({ linkType: 1 });
      await section.writePacket({ timestampNs: 1000n, data: new Uint8Array(60) }); ${ending}`;
    const { err } = await must(Deno.execPath(), [
      "run",
      "-A",
      ...config,
      temp.file(`${name}.ts`, text(script)),
      temp.path(name),
    ]);
    assert.match(err, /writer of .* was never closed/);
    assert.equal((await packetsIn(temp.path(name))).length, 1, name);
  }));
});

for (const { b, format } of kinds) {
  Deno.test(`a ${b.order}-endian ${format} that shrinks during a forward read is CHANGED`, async () => {
    using temp = scratch();
    const { bytes, header, packets } = parts(b, format, 3000, () => 600);
    const changes = [
      new Uint8Array(0),
      join(header, packets.slice(0, 2000)),
      bytes.subarray(0, -1),
      join(header, packets.slice(1), packets),
    ];
    const cursor = async function* (capture) {
      const section = await capture.nextSection();
      while (await section.nextBlock()) yield;
    };
    for (const changed of changes) {
      for (const walk of [(capture) => capture.packets(), cursor]) {
        await using capture = await open(temp.file("a", bytes));
        const items = walk(capture);
        for (let step = 0; step < 3; step++) await items.next();
        temp.file("a", changed);
        await fails(Array.fromAsync(items), "CHANGED", /emptied|shortened|rewritten/);
      }
    }
  });
}

Deno.test("a file that is emptied after opening, or while compressed or being indexed, is CHANGED", async () => {
  using temp = scratch();
  const { bytes } = parts(le, "pcap", 3000, () => 600);
  for (const content of [bytes, gzipSync(bytes)]) {
    await using capture = await open(temp.file("a", content));
    Deno.truncateSync(temp.path("a"));
    await fails(Array.fromAsync(capture.packets()), "CHANGED");
    await fails(capture.summary(), "CHANGED");
  }
  await using capture = await open(temp.file("b", bytes), {
    onProgress: () => Deno.truncateSync(temp.path("b"), 900_000),
  });
  await fails(capture.summary(), "CHANGED", /shortened to 900000 bytes/);
});

Deno.test("a copy onto the file itself that breaks off leaves the file as it was", async () => {
  using temp = scratch();
  const { bytes } = parts(le, "pcapng", 3000);
  for (const [content, failAt] of [[bytes, 2000], [join(bytes, payload(64), bytes), 0]]) {
    const path = temp.file("a", content);
    await assert.rejects(async () => {
      await using capture = await open(path);
      await using copy = await open(path, "w");
      for await (const block of capture.blocks()) {
        assert.notEqual(block.number, failAt);
        await copy.writeBlock(block);
      }
    });
    assert.deepEqual([Deno.readFileSync(path), temp.list()], [content, ["a"]]);
  }
});

Deno.test("close in a finally does not replace a file with part of itself, unless the part was asked for", async () => {
  using temp = scratch();
  const path = temp.file("a", parts(le, "pcapng", 9).bytes);
  await using capture = await open(path);
  const broken = await open(path, "w");
  for await (const block of capture.blocks()) if (await broken.writeBlock(block), block.number === 4) break;
  await fails(broken.close(), "INVALID_ARGUMENT", /left as it was.*limit/);
  const meant = await open(path, "w");
  for await (const block of capture.blocks({ limit: 4 })) await meant.writeBlock(block);
  await meant.close();
  assert.equal((await packetsIn(path)).length, 2);
});
