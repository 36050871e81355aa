import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { annotate, append, MemoryFile, merge, open, repair, slice, verify } from "capseek";
import { be, join, le, parts, payload, T0, text } from "testing/bytes.ts";
import { blocksIn, cli, essence, fails, must, needs, packetsIn, range, scratch, tshark } from "testing/support.ts";

/** A capture with a packet at each of these seconds, in a format that depends on its number. */
function capture(number, seconds, size = 20) {
  const b = number % 5 === 4 ? be : le;
  const data = (at) => join(le.u32(number), le.u32(at), payload(size));
  return number % 3 === 1
    ? join(b.pcapHeader(), seconds.map((second, at) => b.record(T0 + second, 0, data(at))))
    : join(b.shb(), b.idb(), seconds.map((second, at) => b.epb((T0 + second) * 1e6, data(at))));
}

async function heard(work) {
  const [file, warnings] = [new MemoryFile(), []];
  const report = await work(file, { onWarning: (warning) => warnings.push(warning) });
  return { report, bytes: file.bytes(), warnings, codes: warnings.map(({ code }) => code) };
}

const secondsIn = async (input) => (await packetsIn(input)).map((p) => Number(p.timestampNs / 1_000_000_000n) - T0);

const LAYOUTS = {
  "follow each other": (n) => [n * 7 % 90 * 3, n * 7 % 90 * 3 + 1, n * 7 % 90 * 3 + 3],
  "all overlap": (n) => range(0, 11).map((at) => at * 4 + n * 7 % 5),
  "go back in time or have no packet": (n) => range(1, n % 9).map((at) => (n * 31 + at * 17) % 23),
};

for (const [layout, secondsOf] of Object.entries(LAYOUTS)) {
  Deno.test(`merge gives a folder's packets the order that they get with every input open, if they ${layout}`, async () => {
    using temp = scratch();
    const all = range(0, 89).map((n) => capture(n, secondsOf(n), n % 40 === 2 ? 262_130 : n * 9));
    all.forEach((bytes, n) => temp.file(`ring${n}`, n % 11 === 0 ? gzipSync(bytes) : bytes));
    for (const format of ["pcapng", "pcap"]) {
      const want = await heard((file, options) => merge(all, file, { ...options, format }));
      const got = await heard((file, options) => merge([temp.folder], file, { ...options, format }));
      assert.equal(got.report.packetCount, range(0, 89).flatMap(secondsOf).length);
      assert.equal(Buffer.compare(got.bytes, want.bytes), 0);
      assert.deepEqual(got.codes, want.codes);
    }
    assert.equal(temp.list().length, 90);
  });
}

Deno.test("merge of many files keeps their other blocks, and puts secrets before every packet", async () => {
  using temp = scratch();
  for (const n of range(0, 59)) {
    const named = le.idb(1, 0, [le.option(2, `eth${n % 2}`)]);
    const late = [
      le.idb(101),
      le.epb((T0 + 200 + n) * 1e6, payload(n + 1), { id: 1 }),
      le.isb(1),
      le.block(0x40000bad, le.u32(1)),
    ];
    const first = le.epb((T0 + n) * 1e6, payload(9));
    temp.file(`f${n}`, join(le.shb(), named, n === 50 ? le.dsb() : [], first, le.spb(payload(5)), late));
  }
  const { bytes } = await heard((file, options) => merge([temp.folder], file, options));
  const kinds = (await blocksIn(bytes)).map(({ kind }) => kind);
  assert.ok(kinds.indexOf("decryptionSecrets") < kinds.indexOf("enhancedPacket"));
  assert.equal(kinds.filter((kind) => kind === "interfaceStatistics").length, 60);
  const shapes = (await packetsIn(bytes)).map((p) => [p.linkType, p.capturedLength]);
  assert.deepEqual(shapes, [...range(0, 59).flatMap(() => [[1, 9], [1, 5]]), ...range(1, 60).map((n) => [101, n])]);
});

Deno.test("merge and append need few descriptors, and agree with mergecap", needs("mergecap", "tshark"), async () => {
  using temp = scratch();
  using out = scratch();
  const paths = range(0, 149).map((n) => temp.file(`f${n}`, capture(n, [n, 400 - n, 500 + n * 7 % 150])));
  const wrapper = ["sh", "-c", 'ulimit -n 64 && exec "$@"', "sh"];
  await must("capseek", ["merge", `${temp.folder}/f*`, "-o", out.path("merged")], { wrapper });
  await must("capseek", ["append", out.path("appended"), ...paths], { wrapper });
  await must("mergecap", ["-w", out.path("their-merged"), ...paths]);
  await must("mergecap", ["-a", "-w", out.path("their-appended"), ...paths]);
  const frames = (name) => tshark(out.path(name), ["frame.time_epoch", "eth.dst"]);
  for (const name of ["merged", "appended"]) assert.deepEqual(await frames(name), await frames(`their-${name}`));
});

Deno.test("indexes are passed over silently, other strangers with one warning, and a named one is an error", async () => {
  using temp = scratch();
  const good = temp.file("good", capture(0, [1, 2]));
  await must("capseek", ["index", good, "--index", temp.path("renamed")]);
  for (const n of range(1, 5)) temp.file(`note${n}.pcap`, text(n === 1 ? "" : "no capture at all"));
  for (const edit of [merge, (inputs, file, options) => append(file, inputs, options)]) {
    const { report, warnings } = await heard((file, options) => edit([temp.folder], file, options));
    assert.equal(report.packetCount, 2);
    assert.deepEqual(warnings.map(({ code }) => code), ["NOT_A_CAPTURE"]);
    assert.match(warnings[0].message, /5 files.*note1.*and 2 more/);
    assert.deepEqual((await heard((file, options) => edit([good, temp.path("renamed")], file, options))).codes, []);
    await fails(edit([good, temp.path("note2.pcap")], new MemoryFile()), "NOT_A_CAPTURE", /note2/);
    await fails(edit([temp.path("note*")], new MemoryFile()), "NOT_A_CAPTURE", /Cannot find a capture/);
  }
});

Deno.test("append's target in an input folder is not read, and any other output among the inputs is refused", async () => {
  using temp = scratch();
  temp.file("a", capture(0, [1]));
  const output = temp.file("out", capture(0, [0]));
  const { codes } = await heard((_, options) => append(output, [temp.folder], options));
  assert.deepEqual([codes, await secondsIn(output)], [["NOT_COPIED"], [0, 1]]);
  await fails(merge([temp.folder], output, { overwrite: true }), "INVALID_ARGUMENT", /itself an input/);
  assert.deepEqual(await secondsIn(output), [0, 1]);
  await fails(append(output, [temp.folder, output]), "INVALID_ARGUMENT", /itself an input/);
});

Deno.test("damage among many files names its file, and leaves nothing written", async () => {
  using temp = scratch();
  using out = scratch();
  for (const n of range(0, 39)) temp.file(`f${n}`, capture(0, [n, n + 100]));
  temp.file("f20", join(capture(0, [20]), le.u32(6), le.u32(7), payload(90)));
  const { bytes } = parts(le, "pcapng", 2);
  const target = out.file("target", bytes);
  await fails(merge([temp.folder], out.path("merged")), "MALFORMED", /f20: /);
  await fails(append(target, [temp.folder]), "MALFORMED", /f20: /);
  assert.deepEqual([Deno.readFileSync(target), out.list()], [bytes, ["target"]]);
});

Deno.test("a file that is deleted during a merge of its folder is passed over with a warning", async () => {
  using temp = scratch();
  const paths = range(0, 39).map((n) => temp.file(`f${n}`, capture(0, [n])));
  const onProgress = () => paths.length === 40 && Deno.removeSync(paths.pop());
  const { report, codes } = await heard((file, options) => merge([temp.folder], file, { ...options, onProgress }));
  assert.deepEqual([report.packetCount, codes], [39, ["FILE_GONE"]]);
});

Deno.test("append orders a folder by first packets, keeps the order given, and warns once of going back", async () => {
  using temp = scratch();
  using out = scratch();
  const [c, a, b] = [[5, 6], [1, 2], [2, 4]].map((seconds, n) => temp.file(`ring${n}`, capture(n, seconds)));
  const ordered = await heard((file, options) => append(file, [temp.folder], options));
  assert.deepEqual([await secondsIn(ordered.bytes), ordered.codes], [[1, 2, 2, 4, 5, 6], []]);
  const given = await heard((file, options) => append(file, [c, b, a], options));
  assert.deepEqual([await secondsIn(given.bytes), given.codes], [[5, 6, 2, 4, 1, 2], ["TIME_ORDER"]]);
  assert.match(given.warnings[0].message, /2 places.*ring2 starts before .*ring0 ends/);
  const { err } = await must("capseek", ["append", out.file("week", capture(0, [3])), a]);
  assert.match(err, /ring1 starts before .*week ends/);
});

Deno.test("merge and append take an open capture of many files", async () => {
  using temp = scratch();
  [[2, 4], [1, 3]].forEach((seconds, n) => temp.file(`f${n}`, capture(n, seconds)));
  await using set = await open(temp.folder);
  assert.deepEqual(await secondsIn((await heard((file) => merge([set], file))).bytes), [1, 2, 3, 4]);
  assert.deepEqual(await secondsIn((await heard((file) => append(file, [set]))).bytes), [1, 3, 2, 4]);
});

Deno.test("verify checks every file, names each finding's, and totals them", async () => {
  using temp = scratch();
  const good = temp.file("a", capture(0, [1, 2]));
  const torn = temp.file("b", capture(1, [3, 4]).subarray(0, -3));
  const whole = temp.file("c", gzipSync(capture(2, [5])));
  const { code, json } = await cli(["verify", temp.folder, "--json"]);
  const [finding, { packetCount, fileCount, damagedFileCount }] = json();
  assert.deepEqual([code, finding.file, finding.offset], [1, torn, 68]);
  assert.deepEqual([packetCount, fileCount, damagedFileCount], [4, 3, 1]);
  assert.match((await must("capseek", ["verify", good, whole])).out, /No damage in 2 files/);
  const stranger = temp.file("d", text("no capture at all, and named"));
  const { findings, packetCount: checked } = await verify([stranger, good, new Blob([capture(0, [9])]).stream()]);
  assert.deepEqual([findings.map(({ file }) => file), checked], [[stranger], 3]);
  assert.equal("fileCount" in await verify(good), false);
});

Deno.test(
  "repair joins files by their first packets, and says what it left out of which",
  needs("tshark"),
  async () => {
    for (const [numbers, magic] of [[[1, 4, 7], 0xd4], [[0, 1, 4], 0x0a]]) {
      using temp = scratch();
      using out = scratch();
      temp.file("a", capture(numbers[0], [7, 8]));
      const torn = temp.file("b", capture(numbers[1], [4, 5]).subarray(0, -3));
      temp.file("c", gzipSync(capture(numbers[2], [1, 2])));
      const { leftOut } = await repair(temp.folder, out.path("saved"));
      assert.deepEqual(leftOut.map(({ file }) => file), [torn]);
      const times = await tshark(out.path("saved"), ["frame.time_epoch"]);
      assert.deepEqual(times.map(([time]) => time - T0), [1, 2, 4, 7, 8]);
      assert.ok([magic, magic === 0xd4 && 0xa1].includes(Deno.readFileSync(out.path("saved"))[0]));
    }
  },
);

Deno.test("annotate numbers packets through many files, pcap among them", needs("tshark"), async () => {
  using temp = scratch();
  using out = scratch();
  temp.file("a", capture(0, [3000, 3001]));
  temp.file("b", capture(1, range(1, 1500)));
  temp.file("c", capture(4, [2000, 2001, 2002]).subarray(0, -3));
  const packetComments = { 1: ["one"], 1400: ["two"], 1502: ["three"], 1504: ["four"] };
  await annotate(temp.folder, out.path("noted"), { packetComments, comments: ["all"] });
  const commented = await tshark(out.path("noted"), ["frame.number", "frame.comment"], "-Y", "frame.comment");
  assert.deepEqual(commented, Object.entries(packetComments).map((entry) => entry.flat()));
  assert.deepEqual((await packetsIn(out.path("noted"))).map(essence), (await packetsIn(temp.folder)).map(essence));
  assert.equal((await verify(out.path("noted"))).findings.length, 0);
});

Deno.test("slice gives many pcap files one header that suits all, or else pcapng", async () => {
  using temp = scratch();
  temp.file("a", join(le.pcapHeader({ snap: 64 }), le.record(T0, 1, payload(64), 100)));
  temp.file("b", join(be.pcapHeader({ magic: 0xa1b23c4d }), be.record(T0 + 1, 7, payload(900))));
  const check = async (options, format) => {
    const { bytes } = await heard((file) => slice(temp.folder, file, options));
    assert.equal(bytes[0] === 0x0a ? "pcapng" : "pcap", format);
    assert.deepEqual((await packetsIn(bytes)).map(essence), (await packetsIn(temp.folder)).map(essence));
  };
  await check({}, "pcap");
  const pcapng = temp.file("c", capture(0, [2]));
  await check({}, "pcapng");
  await check({ format: "pcap" }, "pcap");
  Deno.removeSync(pcapng);
  temp.file("d", join(le.pcapHeader({ link: 101 }), le.record(T0 + 3, 0, payload(40))));
  await check({}, "pcapng");
  await fails(slice(temp.folder, new MemoryFile(), { format: "pcap" }), "UNSUPPORTED", /one link type/);
});
