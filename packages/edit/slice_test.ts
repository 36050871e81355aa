import assert from "node:assert/strict";
import * as fc from "fast-check";
import { annotate, MemoryFile, merge, open, repair, slice } from "capseek";
import { be, hex, join, kinds, le, orders, parts, payload, T0, T0_NS, text } from "testing/bytes.ts";
import { captures, seeded } from "testing/models.ts";
import * as support from "testing/support.ts";

const { blocksIn, refused, CountingFile, edited, essence, fails, must, needs, packetsIn, scratch, trickle, tshark } =
  support;
const stated = (b, list, ...body) => join(b.shb({ length: join(body).length, list }), body);

for (const b of orders) {
  Deno.test(`a slice stands alone, with its context and without do-not-copy data (${b.order})`, async () => {
    const [comment, noCopy] = [b.option(1, "keep"), b.option(19372, join(b.u32(1), "drop"))];
    const [apple, custom] = [b.block(0x80000001, b.u32(42)), b.block(0xbad, b.u32(1))];
    const filler = parts(b, "pcapng", 1500).packets;
    const wanted = (list) => b.epb(5, payload(9), { id: 1, list });
    const input = join(
      [b.shb(), b.idb(), b.dsb("other section")],
      [
        b.shb({ length: 4, list: [comment, noCopy] }),
        b.idb(),
        b.dsb(),
        apple,
        filler,
        custom,
        b.block(0x40000bad, b.u32(1)),
      ],
      [b.idb(1, 262144), wanted([comment, noCopy]), filler, b.idb(113), b.isb(0), b.block(9, "A=1\n"), b.nrb()],
      [b.shb(), b.nrb("elsewhere")],
    );
    const want = stated(
      b,
      [comment],
      b.dsb("other section"),
      b.dsb(),
      apple,
      custom,
      b.idb(),
      b.idb(1, 262144),
      wanted([comment]),
      b.nrb(),
    );
    for (const source of [input, trickle(input, 777)]) {
      const { bytes, warnings } = await edited(slice, source, { from: 1501, to: 1501 });
      assert.deepEqual(bytes, want);
      // A stream's last section is left unread, and might have had keys.
      const unread = source === input ? [] : ["NOT_COPIED"];
      assert.deepEqual(warnings.map(({ code }) => code), ["NOT_COPIED", "SECRETS", ...unread]);
    }
    const only = await blocksIn((await edited(slice, input, { interfaceId: 1 })).bytes);
    assert.deepEqual(only.flatMap((block) => block.linkType ?? block.interfaceId ?? []), [1, 0]);
  });

  Deno.test(`slice converts between pcap and pcapng, keeping nanoseconds (${b.order})`, async () => {
    for (const magic of [0xa1b2c3d4, 0xa1b23c4d]) {
      const pcap = join(
        b.pcapHeader({ magic, snap: 96, link: 0x24000001 }),
        b.record(2 ** 31, 999_999, payload(5), 70),
      );
      const pcapng = (await edited(slice, pcap, { format: "pcapng" })).bytes;
      assert.deepEqual((await packetsIn(pcapng)).map(essence), (await packetsIn(pcap)).map(essence));
      assert.deepEqual((await edited(slice, pcapng, { format: "pcap" })).bytes, pcap);
    }
    const lateNano = join(
      b.shb(),
      b.idb(1, 9),
      b.epb(1, payload(1)),
      b.shb(),
      b.idb(1, 99, [b.option(9, hex("09"))]),
      b.epb(1, payload(50)),
    );
    for (const input of [lateNano, trickle(lateNano, 9)]) {
      const { bytes } = await edited(slice, input, { format: "pcap" });
      assert.deepEqual((await packetsIn(bytes)).map(essence), (await packetsIn(lateNano)).map(essence));
    }
    const mixed = join(b.shb(), b.idb(1), b.idb(101), b.epb(1, payload(1)), b.epb(1, payload(2), { id: 1 }));
    await fails(edited(slice, mixed, { format: "pcap" }), "UNSUPPORTED", /--interface/);
    const { bytes } = await edited(slice, mixed, { format: "pcap", interfaceId: 1 });
    assert.deepEqual(bytes, join(b.pcapHeader({ link: 101 }), b.record(0, 1, payload(2))));
  });
}

Deno.test("a slice holds the selected packets, the same with the index or from a stream", async () => {
  const selections = fc.record({
    from: fc.integer({ min: 1, max: 1100 }),
    until: fc.nat(5000).map((ms) => T0_NS + BigInt(ms) * 1_000_000n),
    section: fc.integer({ min: 1, max: 3 }),
    interfaceId: fc.nat(1),
  }, { requiredKeys: [] });
  await fc.assert(
    fc.asyncProperty(captures, selections, async ({ bytes }, selection) => {
      const want = (await packetsIn(bytes, selection)).map(essence);
      const [indexed, streamed] = [
        await edited(slice, bytes, selection),
        await edited(slice, trickle(bytes, 9999), selection),
      ];
      assert.deepEqual((await packetsIn(indexed.bytes)).map(essence), want);
      assert.equal(indexed.report.packetCount, want.length);
      if (want.length > 0) assert.deepEqual(streamed.bytes, indexed.bytes);
    }),
    seeded(support.rounds(60)),
  );
});

Deno.test("slice reads only the runs that it needs", async () => {
  const file = new CountingFile(parts(le, "pcapng", 9000, () => 600).bytes);
  await using capture = await open(file);
  await capture.buildIndex();
  assert.ok(await file.cost(() => edited(slice, capture, { from: 8990 })) < 600_000);
});

Deno.test("OUT needs --force if it exists, appears whole or not at all, and is never the input", async () => {
  using temp = scratch();
  const { bytes } = parts(le, "pcap", 5000);
  const [input, out] = [temp.file("in", bytes), temp.file("out", text("precious"))];
  assert.match((await refused(["slice", input, "-o", out])).err, /already exists; --force/);
  await fails(slice(input, input, { overwrite: true }), "INVALID_ARGUMENT", /same file/);
  await fails(slice(join(bytes, payload(99)), out, { overwrite: true }), "MALFORMED");
  assert.deepEqual([temp.list(), Deno.readTextFileSync(out)], [["in", "out"], "precious"]);
  await must("capseek", ["slice", input, "-o", out, "--force"]);
  assert.deepEqual(Deno.readFileSync(out), bytes);
  assert.deepEqual((await must("capseek", ["slice", "-", "-o", "-"], { input: bytes })).bytes, bytes);
});

Deno.test("an empty slice is a capture that tcpdump reads", needs("tcpdump"), async () => {
  using temp = scratch();
  for (const { b, format } of kinds) {
    for (const to of ["pcap", "pcapng"]) {
      const { bytes } = await edited(slice, parts(b, format, 2).bytes, { until: 0n, format: to });
      assert.match((await must("tcpdump", ["--count", "-r", temp.file("a", bytes)])).out, /^0 packets/);
    }
  }
});

Deno.test("merge interleaves by time across formats, resolutions and byte orders", async () => {
  const sorted = fc.array(fc.nat(3000), { maxLength: 30 }).map((times) => times.sort((a, b) => a - b));
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(fc.constantFrom(...kinds), sorted), { minLength: 1, maxLength: 5 }),
      async (list) => {
        const inputs = list.map(([{ b, format }, times], at) =>
          format === "pcap" ? join(b.pcapHeader(), times.map((time) => b.record(T0, time >> 3, payload(3, at)))) : join(
            times.map((
              time,
            ) => [b.shb(), b.idb(1, 0, [b.option(9, hex("09"))]), b.epb(T0_NS + BigInt(time * 125), payload(3, at))]),
            b.shb(),
          )
        );
        const want = (await Promise.all(inputs.map((input) => packetsIn(input)))).flat()
          .sort((a, b) => Number(a.timestampNs - b.timestampNs)).map(essence);
        for (const format of ["pcapng", "pcap"]) {
          assert.deepEqual((await packetsIn((await edited(merge, inputs, { format })).bytes)).map(essence), want);
        }
      },
    ),
    seeded(support.rounds(40)),
  );
});

Deno.test("merge keeps comments and context, and shares equal interfaces", async () => {
  const input = (b, name, time) =>
    join(
      b.shb({ list: [b.option(1, name)] }),
      b.idb(),
      b.dsb(name),
      b.epb(time, payload(1), { list: [b.option(6, b.u32(time))] }),
    );
  const { bytes } = await edited(merge, [input(le, "a", 2), input(be, "b", 1)]);
  const packets = [1, 2].map((time) => le.epb(time, payload(1), { list: [le.option(6, le.u32(time))] }));
  assert.deepEqual(
    bytes,
    stated(le, [le.option(1, "a"), le.option(1, "b")], le.idb(), le.dsb("a"), le.dsb("b"), packets),
  );
});

Deno.test("tshark reads the corpus the same after slice, append and merge", needs("corpus", "tshark"), async () => {
  using temp = scratch();
  const fields = [
    "frame.time_epoch",
    "frame.len",
    "frame.cap_len",
    "frame.encap_type",
    "frame.comment",
    "frame.md5_hash",
  ];
  const read = (path) => tshark(path, fields, "-o", "frame.generate_md5_hash:TRUE", "--disable-protocol", "eth");
  const files = support.corpusFiles("real");
  const want = [];
  for (const path of files) want.push(await read(path));
  for (const [at, path] of files.entries()) await slice(path, temp.path(`${at}.pcapng`));
  await must("capseek", ["append", temp.path("sliced"), ...files.map((_, at) => temp.path(`${at}.pcapng`))]);
  await must("capseek", ["append", temp.path("same"), ...files, "--same-section"]);
  for (const name of ["sliced", "same"]) assert.deepEqual(await read(temp.path(name)), want.flat());

  const some = files.filter((path) => /example2|big_endian|raw_ip|many_interfaces-/.test(path));
  await must("capseek", ["merge", ...some, "-o", temp.path("ours")]);
  await must("mergecap", ["-w", temp.path("theirs"), ...some]);
  assert.deepEqual(await read(temp.path("ours")), await read(temp.path("theirs")));

  await must("capseek", ["append", temp.path("ntar"), ...support.corpusFiles("ntar", "conformance")]);
  assert.match((await must("capinfos", ["-c", temp.path("ntar")])).out, /Number of packets: +\d+/);
});

Deno.test("a slice leaves out an unused interface that tcpdump would object to, and stops at a limit", async () => {
  const input = join(le.shb(), le.idb(1), le.idb(101), [1, 2].map((time) => le.epb(time, payload(1), { id: 1 })));
  assert.deepEqual(
    (await edited(slice, input, { limit: 1 })).bytes,
    stated(le, [], le.idb(101), le.epb(1, payload(1))),
  );
});

Deno.test("an output without packets keeps its link type", async () => {
  const raw = le.pcapHeader({ link: 101 });
  assert.deepEqual((await edited(merge, [raw], { format: "pcap" })).bytes, raw);
  assert.deepEqual((await edited(merge, [raw])).bytes, stated(le, [], le.idb(101, 262144)));
  assert.deepEqual(
    (await edited(slice, join(le.shb(), le.idb(1), le.idb(101)), { interfaceId: 1, format: "pcap" })).bytes,
    raw,
  );
});

Deno.test("no edit empties its own input, or replaces a file that is being appended to", async () => {
  using temp = scratch();
  const { bytes } = parts(le, "pcapng", 3);
  const [path, memory] = [temp.file("a", bytes), new MemoryFile(bytes)];
  const options = { overwrite: true, comments: ["x"] };
  for (const edit of [slice, repair, annotate]) {
    await fails(edit(memory, memory, options), "INVALID_ARGUMENT", /same file/);
    await fails(edit(path, Deno.openSync(path, { write: true }), options), "INVALID_ARGUMENT", /same file/);
    await using _appender = await open(path, "a");
    await fails(edit(bytes, path, options), "LOCKED");
  }
  const redirected = await refused(["slice", path, "-o", "-"], { wrapper: ["sh", "-c", '"$@" >> "$0"', path] });
  assert.match(redirected.err, /same file/);
  assert.deepEqual([memory.bytes(), Deno.readFileSync(path), temp.list()], [bytes, bytes, ["a"]]);
});
