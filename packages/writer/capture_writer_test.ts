import assert from "node:assert/strict";
import { definePlugin, LinkType, MemoryFile, open, SecretsType } from "capseek";
import { be, hex, join, kinds, le, orders, parts, payload, T0, T0_NS, text } from "testing/bytes.ts";
import * as support from "testing/support.ts";

const { blocksIn, corpusFiles, essence, fails, must, needs, packetsIn, range, readAll, scratch, tshark, written } =
  support;

async function copy(input) {
  await using capture = await open(input);
  return await written(async (writer) => {
    for await (const block of capture.blocks()) await writer.writeBlock(block);
  }, { format: capture.format });
}

for (const b of orders) {
  Deno.test(`the writer makes these exact bytes, and fills in the section length (${b.order})`, async () => {
    const bytes = await written(async (writer) => {
      const section = await writer.createSection({ comments: ["hi"] });
      const eth0 = await section.addInterface({ linkType: 1, name: "eth0" });
      await section.writePacket({ interface: eth0, timestampNs: T0_NS + 1n, data: payload(5), originalLength: 9 });
      await section.writePacket({ timestampNs: 2n, data: payload(0), comments: ["c"] });
      await writer.createSection();
    }, { byteOrder: b.order });
    const body = join(
      b.idb(1, 0, [b.option(2, "eth0"), b.option(9, hex("09"))]),
      b.epb(T0_NS + 1n, payload(5), { original: 9 }),
      b.epb(2, payload(0), { list: [b.option(1, "c")] }),
    );
    assert.deepEqual(
      bytes,
      join(b.shb({ length: body.length, list: [b.option(1, "hi")] }), body, b.shb({ length: 0 })),
    );
  });

  Deno.test(`the writer makes classic pcap (${b.order})`, async () => {
    for (const [ticksPerSecond, magic, fraction] of [[undefined, 0xa1b23c4d, 5000], [1_000_000n, 0xa1b2c3d4, 5]]) {
      const bytes = await written(async (writer) => {
        const section = await writer.createSection();
        await section.addInterface({ linkType: 101, ticksPerSecond });
        await section.writePacket({ timestampNs: T0_NS + 5000n, data: payload(3) });
      }, { byteOrder: b.order, format: "pcap" });
      assert.deepEqual(bytes, join(b.pcapHeader({ magic, link: 101 }), b.record(T0, fraction, payload(3))));
    }
  });

  Deno.test(`tshark and capinfos read every block type and option (${b.order})`, needs("tshark"), async () => {
    using temp = scratch();
    const data = (await packetsIn(support.sample))[0].data;
    const note = definePlugin({ type: 0x80000042, kind: "note", decode: () => ({}), encode: (_, body) => body.u32(7) });
    {
      await using writer = await open(temp.path("a"), "c", { byteOrder: b.order, plugins: [note] });
      const section = await writer.createSection({ comments: ["héllo"], options: [{ name: "os", value: "TestOS" }] });
      await section.addInterface({
        linkType: LinkType.ETHERNET,
        name: "eth0",
        options: [{ name: "speed", value: 1000n }],
      });
      const options = [{ name: "flags", value: { direction: "outbound" } }, { name: "queue", value: 3 }];
      const packet = { interfaceId: 0, ticks: T0_NS + 2n, originalLength: data.length, data };
      const records = [{ family: "ipv4", address: "127.0.0.1", names: ["named.test"] }];
      await section.writeBlock({ kind: "nameResolution", records });
      await section.writeBlock({ kind: "decryptionSecrets", secretsType: SecretsType.TLS, data: text("# none\n") });
      await section.writePacket({ timestampNs: T0_NS + 1n, data, comments: ["one"], options });
      await section.writeBlock({ kind: "obsoletePacket", ...packet, dropCount: 0 });
      await section.writeBlock({ kind: "simplePacket", ...packet });
      await section.writeBlock({ kind: "note" });
      await section.writeBlock({ kind: "custom", enterpriseNumber: 32473, data: payload(4) });
      await section.writeBlock({ kind: "customNoCopy", enterpriseNumber: 32473, data: payload(4) });
      await section.writeBlock({
        kind: "journalExport",
        data: text("__REALTIME_TIMESTAMP=1700000000000000\nMESSAGE=hi\n"),
      });
      await section.writeBlock({
        kind: "interfaceStatistics",
        interfaceId: 0,
        ticks: 0n,
        options: [{ name: "received", value: 3n }],
      });
    }
    const fields = ["time_epoch", "len", "comment", "packet_flags_direction", "interface_queue", "interface_name"];
    const rows = await tshark(temp.path("a"), [...fields.map((field) => `frame.${field}`), "systemd_journal.message"]);
    assert.equal(rows.length, 6);
    assert.deepEqual(rows[0], [`${T0}.000000001`, `${data.length}`, "one", "0x00000002", "3", "eth0", ""]);
    assert.deepEqual([rows[1][0], rows[2][1], rows[5][6]], [`${T0}.000000002`, `${data.length}`, "hi"]);
    const { out } = await must("capinfos", [temp.path("a")]);
    for (
      const pattern of [/héllo/, /TestOS/, /Speed = 1000/, /stat entries = 1/, /IPv4 addresses.*: 1/, /secrets.*: 1/]
    ) {
      assert.match(out, pattern);
    }
  });
}

Deno.test("copying block by block gives the same bytes, quirks included", async () => {
  const odd = le.block(6, le.u32(0), le.ticks(1), le.u32(1), le.u32(1), hex("01ffffff"), le.option(2, "x"));
  const files = [
    Deno.readFileSync(support.sample),
    join(le.shb({ length: 9999 }), le.idb(), odd, be.shb({ length: 0 }), be.idb(), le.shb({ major: 3 }), payload(9)),
    ...kinds.map(({ b, format }) => parts(b, format, 5).bytes),
    join(le.pcapHeader({ magic: 0xa1b2cd34, snap: 1 }), le.u32(1), le.u32(2), le.u32(3), le.u32(3), payload(11)),
  ];
  for (const bytes of files) assert.deepEqual(await copy(bytes), bytes);
});

Deno.test("copying each corpus file block by block gives the same bytes", needs("corpus"), async () => {
  let copied = 0;
  for (const path of corpusFiles("conformance", "ntar", "real", "quirks")) {
    const { error, warnings } = await readAll(path);
    if (error || warnings.length > 0 || /\.(gz|zst|lz4)$/.test(path)) continue;
    assert.deepEqual(await copy(path), Deno.readFileSync(path), path);
    copied++;
  }
  assert.ok(copied > 90);
});

Deno.test("a copied header's length is corrected when blocks are left out, and a block is changed by copying it", async () => {
  const body = [le.idb(), le.epb(1, payload(4)), le.epb(2, payload(4))];
  const blocks = await blocksIn(join(le.shb({ length: join(body).length }), body));
  assert.throws(() => blocks[2].options.push({ name: "comment", value: "lost" }), TypeError);
  const bytes = await written(async (writer) => {
    for (const block of [blocks[0], blocks[1], { ...blocks[2], data: payload(2) }]) await writer.writeBlock(block);
  });
  const kept = join(le.idb(), le.epb(1, payload(2), { original: 4 }));
  assert.deepEqual(bytes, join(le.shb({ length: kept.length }), kept));
});

Deno.test("the writer refuses what would make a bad file, and writes none of it", async () => {
  const foreign = await blocksIn(join(le.shb(), le.idb(101), le.epb(1, payload(1))));
  const packet = { timestampNs: T0_NS, data: payload(4) };
  const write = (refuse) =>
    written(async (writer) => {
      const earlier = await writer.createSection();
      const stale = await earlier.addInterface({ linkType: 101 });
      const section = await writer.createSection();
      await refuse(() => section.writePacket(packet), "INVALID_ARGUMENT", /has declared 0/);
      await section.addInterface({ linkType: 1, snapLength: 8, ticksPerSecond: 1_000_000n });
      for (
        const [change, reason] of [
          [{ interface: 1 }, /has declared 1/],
          [{ interface: stale }, /not one that this section/],
          [{ timestampNs: -1n }, /before the interface's clock/],
          [{ timestampNs: 1n }, /finer than/],
          [{ timestampNs: 2n ** 64n * 1000n }, /64 bits/],
          [{ timestampNs: 5 }, /bigint/],
          [{ data: payload(9) }, /snap length is 8/],
          [{ data: new Uint8Array(300_000) }, /other tools refuse/],
          [{ data: "text" }, /Uint8Array/],
          [{ originalLength: 3 }, /whose length is 3/],
          [{ comments: ["x".repeat(70_000)] }, /limit is 65535/],
          [{ options: [{ name: "hardware", value: "x" }] }, /no such option/],
        ]
      ) await refuse(() => section.writePacket({ ...packet, ...change }), "INVALID_ARGUMENT", reason);
      for (
        const [block, reason] of [
          [{ kind: "interfaceStatistics", interfaceId: 5, ticks: 0n }, /interface 5/],
          [{ kind: "unknown", type: 6, data: hex("") }, /type 6/],
          [{ kind: "unknown", type: 0x0a0d0d0a, data: hex("") }, /section header/],
          [{ kind: "journalExport", data: text("A=1\n") }, /REALTIME/],
          [{ kind: "enhancedPacket", interfaceId: 0, ticks: 0n, originalLength: 9, data: payload(9) }, /snap length/],
          [foreign[2], /another link type/],
        ]
      ) await refuse(() => section.writeBlock(block), "INVALID_ARGUMENT", reason);
      await refuse(() => section.writeBlock({ kind: "unknown", type: 99, data: payload(2000) }), "TOO_LARGE");
      await refuse(() => writer.createSection({ comments: ["\0"] }), "INVALID_ARGUMENT");
      await refuse(() => earlier.writePacket(packet), "CLOSED", /section/);
      await section.writePacket(packet);
      await section.close();
      await refuse(() => section.writePacket(packet), "CLOSED", /section/);
    }, { limits: { maxBlockLength: 1000 } });
  assert.deepEqual(await write(fails), await write(() => {}));
});

Deno.test("pcap refuses what it has no place for", async () => {
  await written(async (writer) => {
    await fails(writer.createSection({ comments: ["x"] }), "UNSUPPORTED", /only pcapng/);
    const section = await writer.createSection();
    await section.addInterface({ linkType: 1, ticksPerSecond: 1_000_000n });
    const packet = { timestampNs: T0_NS, data: payload(1) };
    await fails(section.addInterface({ linkType: 101 }), "UNSUPPORTED", /one link type/);
    await fails(section.addInterface({ linkType: 1, ticksPerSecond: 10n ** 9n }), "UNSUPPORTED", /microsecond/);
    const [, raw] = await blocksIn(join(le.pcapHeader({ link: 101 }), le.record(T0, 0, payload(1))));
    await fails(section.writeBlock(raw), "UNSUPPORTED", /one link type/);
    await fails(section.writePacket({ ...packet, comments: ["x"] }), "UNSUPPORTED");
    await fails(section.writePacket({ ...packet, timestampNs: 2n ** 32n * 10n ** 9n }), "INVALID_ARGUMENT", /2106/);
    await fails(section.writeBlock({ kind: "journalExport", data: hex("0a") }), "UNSUPPORTED");
  }, { format: "pcap" });
});

Deno.test("overlapping writes stay in order through short, late callbacks, and the data may be reused", async () => {
  const file = new MemoryFile();
  const write = async (bytes) => (await Promise.resolve(), file.write(bytes.subarray(0, 9999)));
  const writer = await open({ write }, "w");
  const section = await writer.createSection();
  await section.addInterface({ linkType: 1 });
  const data = new Uint8Array(1000);
  const calls = range(1, 2000).map((at) => section.writePacket({ timestampNs: BigInt(at), data: data.fill(at) }));
  await Promise.all([...calls, writer.close()]);
  const read = (await packetsIn(file.bytes())).map((p) => [Number(p.timestampNs), p.data[999]]);
  assert.deepEqual(read, range(1, 2000).map((at) => [at, at % 256]));
  assert.equal((await blocksIn(file.bytes()))[0].sectionLength, -1n);
  await fails(section.writePacket({ timestampNs: 1n, data }), "CLOSED");
});

Deno.test("writes are buffered until flush", async () => {
  const file = new MemoryFile();
  await using writer = await open(file, "w");
  await writer.createSection();
  assert.equal(file.bytes().length, 0);
  await writer.flush();
  assert.deepEqual(file.bytes(), le.shb());
});

Deno.test("the modes w, c and a do as they say on a path, in memory and on a stream", async () => {
  using temp = scratch();
  const write = async (output, mode) => {
    await using writer = await open(output, mode);
    const section = await writer.createSection();
    await section.addInterface({ linkType: 1 });
    await section.writePacket({ timestampNs: T0_NS, data: payload(3) });
  };
  using shared = Deno.openSync(temp.file("b", hex("")), { read: true, write: true });
  const unclosed = Object.fromEntries(
    ["read", "write", "seek", "truncate", "sync"].map((n) => [n, shared[n].bind(shared)]),
  );
  for (const output of [temp.path("a"), temp.path("a.pcap"), new MemoryFile(), unclosed]) {
    const count = async () => (await packetsIn(output)).length;
    await write(output, "c");
    await fails(write(output, "c"), "EXISTS");
    await write(output, "a");
    assert.equal(await count(), 2);
    await write(output, "w");
    assert.equal(await count(), 1);
  }
  assert.equal(Deno.readFileSync(temp.path("a.pcap"))[0], 0x4d);
  const chunks = [];
  for (const mode of ["w", "a"]) await write(new WritableStream({ write: (chunk) => void chunks.push(chunk) }), mode);
  assert.deepEqual((await packetsIn(join(chunks))).map(essence), Array(2).fill([1, T0_NS, 3, payload(3).join()]));
  await fails(open(temp.path("a"), "x"), "INVALID_ARGUMENT", /modes are/);
  assert.deepEqual(await written(() => {}), le.shb({ length: 0 }));
});
