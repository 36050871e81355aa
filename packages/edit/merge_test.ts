import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { MemoryFile, merge, open, slice } from "capseek";
import { be, join, le, payload, T0, T0_NS, text } from "testing/bytes.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import {
  blocksIn,
  edited,
  essence,
  fails,
  must,
  needs,
  packetsIn,
  range,
  scratch,
  trickle,
  tshark,
} from "testing/support.ts";

const frame = (port, seed) =>
  ethernet(0x0800, ipv4(17, "10.0.0.1", "10.0.0.2", join(ports(9, port), le.u32(seed), payload(20))));

/** A capture with a packet at each of these seconds. Odd seconds are on port 53. */
function capture(number, seconds, seedOf = (second) => number * 1000 + second) {
  const data = (second) => frame(second % 2 ? 53 : 80, seedOf(second));
  const b = number % 5 === 4 ? be : le;
  return number % 3 === 1
    ? join(b.pcapHeader(), seconds.map((second) => b.record(T0 + second, 0, data(second))))
    : join(b.shb(), b.idb(), seconds.map((second) => b.epb((T0 + second) * 1e6, data(second))));
}

async function merged(inputs, options) {
  const [file, codes] = [new MemoryFile(), []];
  const report = await merge(inputs, file, { ...options, onWarning: ({ code }) => codes.push(code) });
  const packets = await packetsIn(file.bytes());
  const seconds = packets.map(({ timestampNs }) => Number((timestampNs - T0_NS) / 1_000_000_000n));
  return { report, bytes: file.bytes(), codes, packets, seconds };
}

Deno.test("merge transforms the merged order, even of more overlapping files than can be open", async () => {
  using temp = scratch();
  for (const n of range(0, 39)) {
    temp.file(
      `f${n}`,
      capture(n, range(0, 9).map((at) => at * 20 + (n >> 1)), (second) => second),
    );
  }
  const plain = await merged([temp.folder]);
  for (const format of ["pcapng", "pcap"]) {
    const options = { dedupe: true, snapLength: 50, shift: "1s", format };
    const got = await merged([temp.folder], options);
    assert.deepEqual(got.report, { packetCount: 200, duplicateCount: 200 });
    assert.deepEqual(got.seconds, range(1, 200));
    const want = new MemoryFile();
    await slice(plain.bytes, want, options);
    assert.deepEqual(got.packets.map(essence), (await packetsIn(want.bytes())).map(essence));
  }
  assert.deepEqual(
    (await merged([temp.folder], { dedupe: true, port: 53 })).seconds,
    range(0, 199).filter((s) => s % 2),
  );
});

Deno.test("merge strips the comments that it gathers, and warns only of secrets that stay", async () => {
  const noted = join(
    le.shb({ list: [le.option(1, text("private"))] }),
    le.idb(),
    le.dsb(),
    le.epb(T0 * 1e6, frame(53, 0)),
  );
  for (const selection of [{}, { port: 53 }]) {
    const kept = await merged([noted, capture(0, [1])], { ...selection, strip: "names" });
    assert.ok(Buffer.from(kept.bytes).includes("private"));
    assert.deepEqual(kept.codes, ["NOT_COPIED", "SECRETS"]);
    const bare = await merged([noted, capture(0, [1])], { ...selection, strip: ["comments", "secrets"] });
    assert.ok(!Buffer.from(bare.bytes).includes("private"));
    assert.ok((await blocksIn(bare.bytes)).every(({ kind }) => kind !== "decryptionSecrets"));
    assert.deepEqual([bare.codes, bare.seconds], [["NOT_COPIED"], [0, 1]]);
  }
});

Deno.test("merge selects what the inputs give as one capture, whatever they are", async () => {
  using temp = scratch();
  const [late, early] = [capture(0, [3, 4, 7, 9]), capture(1, [0, 3, 5, 8])];
  const paths = [temp.file("late", late), temp.file("early", early)];
  for (
    const [selection, seconds] of [
      [{ port: 53 }, [3, 3, 5, 7, 9]],
      [{ since: "+4s", until: "+8s" }, [4, 5, 7]],
      [{ last: "2s" }, [7, 8, 9]],
      [{ packets: "4-5" }, [3, 8]],
      [{ section: 2 }, [3, 4, 7, 9]],
      [{ limit: 5 }, [0, 3, 3, 5, 8]],
      [{ port: 1, format: "pcap" }, []],
      [{ port: 1, format: "pcap", dedupe: true }, []],
    ]
  ) {
    await using opened = await open(paths[0]);
    for (const inputs of [paths, [temp.folder], [late, early], [trickle(late, 100), paths[1]], [opened, early]]) {
      assert.deepEqual((await merged(inputs, selection)).seconds, seconds);
    }
  }
  const whole = (await merged(paths)).packets.map(essence);
  assert.deepEqual((await merged(paths, { host: "10.0.0.1" })).packets.map(essence), whole);
});

Deno.test("slice and merge write the same empty capture from a stream as from a file", async () => {
  const bytes = join(le.shb(), le.idb(), le.epb(T0, ethernet(0x0800, ipv4(6, "10.0.0.1", "10.0.0.2", ports(1, 2)))));
  const selections = [{ streamContains: "absent" }, { name: "absent.test" }, { port: 9, whole: true }, { port: 9 }];
  const merging = (input, output, options) => merge([input], output, options);
  for (const [edit, format] of [[slice, "pcapng"], [slice, "pcap"], [merging, "pcapng"]]) {
    for (const selection of selections) {
      const inputs = [ReadableStream.from([bytes]), new MemoryFile(bytes)];
      const [piped, stored] = await Promise.all(inputs.map((input) => edited(edit, input, { ...selection, format })));
      assert.ok(stored.bytes.length > 0);
      assert.deepEqual(piped.bytes, stored.bytes, `${edit.name} as ${format} of ${JSON.stringify(selection)}`);
    }
  }
});

Deno.test("merge leaves no output when an input or a transform fails", async () => {
  using temp = scratch();
  const good = capture(0, range(0, 20));
  const damaged = join(good, le.u32(6), le.u32(5), payload(99), good);
  await assert.rejects(merge([good, damaged], temp.path("out"), { dedupe: true }), { code: "MALFORMED" });
  await fails(() => merge([good, good], temp.path("out"), { shift: -2n * T0_NS }), "INVALID_ARGUMENT", /Cannot shift/);
  assert.deepEqual(temp.list(), []);
});

Deno.test("capseek merge selects and transforms", needs("tshark"), async () => {
  using temp = scratch();
  for (const n of [0, 1]) temp.file(`in${n}`, capture(n, range(n * 2, 5), (second) => second));
  using other = scratch();
  const out = other.file("out.pcapng", capture(0, [77]));
  await must("capseek", [
    "merge",
    temp.folder,
    "--port",
    "53",
    "--dedupe",
    "--snap-length",
    "48",
    "-o",
    out,
    "--force",
  ]);
  assert.deepEqual(
    await tshark(out, ["frame.time_epoch", "frame.cap_len"]),
    [1, 3, 5].map((s) => [`${T0 + s}.000000000`, "48"]),
  );
});

Deno.test("merge orders the times of unlike clocks to the nanosecond, before 1970 too", async () => {
  const clocked = (digits, offset, ticks) =>
    join(
      le.shb(),
      le.idb(1, 0, [le.option(9, Uint8Array.of(digits)), le.option(14, le.u64(offset))]),
      ticks.map((time) => le.epb(time, payload(9))),
    );
  const inputs = [
    clocked(9, 0, [999, T0_NS - 1n, T0_NS + 1n]),
    clocked(6, 0, [1, T0 * 1e6]),
    clocked(3, -2, [500, 2001]),
    clocked(9, -2, [499_999_999]),
  ];
  const times = (await merged(inputs)).packets.map(({ timestampNs }) => timestampNs);
  assert.deepEqual(times, [-1_500_000_001n, -1_500_000_000n, 999n, 1000n, 1_000_000n, T0_NS - 1n, T0_NS, T0_NS + 1n]);
});

Deno.test("merge warns that an input out of time order leaves the output so, unless it sorts", async () => {
  const capture = (...times) => join(le.shb(), le.idb(), times.map((time) => le.epb(time, payload(20))));
  const codes = async (inputs, options) => (await edited(merge, inputs, options)).warnings.map(({ code }) => code);
  assert.deepEqual(await codes([capture(1, 5, 5), capture(2, 3)]), []);
  assert.deepEqual(await codes([capture(1, 5, 4), capture(2, 3)]), ["TIME_ORDER"]);
  assert.deepEqual(await codes([capture(1, 5, 4), capture(2, 3)], { sort: true }), []);
});

/** Inputs whose Simple Packets cannot all stay so, since their interfaces differ. A packet's length is its name. */
function withUntimed(number, b = le) {
  const timed = (time, length, id) => b.epb(time, payload(length), { id });
  const named = b.idb(1, 0, [b.option(2, `eth${number}`)]);
  const name = number * 10;
  const late = [timed(T0 * 1e6 + 500 + number, name + 1, 1), b.spb(payload(name + 2)), b.spb(payload(name + 3))];
  return join(b.shb(), named, b.idb(), late, timed(T0 * 1e6 + number, name + 4, 0), b.spb(payload(name + 5)));
}

Deno.test("a sorting merge puts a packet without a time after the one before it, and one of 1970 first", async () => {
  using temp = scratch();
  const of1970 = join(le.shb(), le.idb(1, 0, [le.option(2, "eth2")]), le.epb(9, payload(2)), le.epb(0, payload(1)));
  // Twenty inputs are more than can be open at once.
  for (const count of [2, 20]) {
    const numbers = range(1, count);
    const inputs = [...numbers.map((n) => withUntimed(n, n % 3 ? le : be)), of1970]
      .map((bytes, at) => temp.file(`f${at}`, bytes));
    const each = (names) => numbers.flatMap((n) => names.map((name) => n * 10 + name));
    for (const options of [{}, { format: "pcap" }, { limit: 1000 }, { transform: ({ data }) => ({ data }) }]) {
      const { bytes } = await edited(merge, inputs, { ...options, sort: true });
      const lengths = (await packetsIn(bytes)).map(({ capturedLength }) => capturedLength);
      assert.deepEqual(lengths, [1, 2, ...each([4, 5]), ...each([1, 2, 3])], JSON.stringify(options));
    }
  }
});

Deno.test("a merge's transforms and selection leave a packet without a time as a plain merge writes it", async () => {
  const inputs = [withUntimed(1), withUntimed(2)];
  const plain = await edited(merge, inputs);
  assert.deepEqual((await edited(merge, inputs, { strip: "names" })).bytes, plain.bytes);
  const times = async (options) =>
    (await packetsIn((await edited(merge, inputs, options)).bytes)).map((p) => [p.capturedLength, p.timestampNs || 0n]);
  const expected = await times({});
  assert.deepEqual(await times({ limit: 1000 }), expected);
  assert.deepEqual(await times({ shift: 1000n }), expected.map(([length, ns]) => [length, ns && ns + 1000n]));
  const dated = await edited(merge, inputs, { transform: (p) => p.timestampNs === 0n ? { timestampNs: T0_NS } : p });
  assert.equal(dated.bytes.length, plain.bytes.length);
  assert.equal((await packetsIn(dated.bytes)).filter(({ timestampNs }) => timestampNs === T0_NS).length, 3);
  const twice = join(le.shb(), le.idb(101), le.epb(9, payload(3)), le.spb(payload(4)), le.spb(payload(4)));
  assert.equal((await edited(merge, [inputs[0], twice], { dedupeWindow: "1s" })).report.duplicateCount, 0);
});
