import assert from "node:assert/strict";
import fs from "node:fs";
import { split } from "capseek";
import { be, join, kinds, le, parts, payload, T0 } from "testing/bytes.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import * as support from "testing/support.ts";
import { partName } from "./names.ts";

const { blocksIn, cli, essence, fails, must, needs, packetsIn, range, sample, scratch, trickle, tshark } = support;
const listed = (folder) =>
  fs.readdirSync(folder).filter((name) => name !== ".capseek-parts").sort().map((name) => `${folder}/${name}`);
const contents = async (folder) =>
  (await Promise.all(listed(folder).map((path) => packetsIn(path)))).map((packets) => packets.map(essence));
const counts = ({ parts }) => parts.map((part) => part.packetCount);
const quiet = { onWarning() {}, writeIndex: false };

Deno.test("split draws boundaries as editcap does", needs("editcap"), async () => {
  using temp = scratch();
  const seconds = [0.5, 1, 1.5, 1.6, 0.2, 2.5, 2.6, 7.5, 7.6, 8.5, 20];
  const packets = seconds.map((time, at) => le.epb(T0 * 1e6 + time * 1e6, payload(40 + at)));
  const input = temp.file("in.pcapng", join(le.shb(), le.idb(), packets));
  for (const [flag, value, options] of [["-c", "3", { every: 3 }], ["-i", "1", { interval: "1s" }]]) {
    fs.mkdirSync(temp.path(`theirs${flag}`));
    await must("editcap", [flag, value, input, temp.path(`theirs${flag}/a.pcapng`)]);
    await split(input, temp.path(flag), { ...quiet, ...options });
    const theirs = (await contents(temp.path(`theirs${flag}`))).filter((part) => part.length > 0);
    assert.deepEqual(await contents(temp.path(flag)), theirs);
  }
});

Deno.test("split fills parts up to their size in any format, and loses nothing", async () => {
  for (const { b, format } of kinds) {
    using temp = scratch();
    const { header, packets } = parts(b, format, 60, (at) => at === 30 ? 3000 : 50 + at);
    const input = join(header, packets, format === "pcapng" ? b.nrb() : []);
    for (const to of ["pcap", "pcapng"]) {
      const report = await split(input, temp.path(to), { ...quiet, size: "1k", format: to });
      assert.deepEqual((await contents(temp.path(to))).flat(), (await packetsIn(input)).map(essence));
      const over = report.parts.filter(({ path }) => fs.statSync(path).size > 1000);
      assert.deepEqual(counts({ parts: over }), [1]);
      assert.ok(report.parts.length < 14);
    }
  }
});

Deno.test("each part has its interfaces, and names and secrets from anywhere in its section", async () => {
  using temp = scratch();
  const packets = [be.epb(1, payload(20), { id: 1 }), be.epb(2, payload(21))];
  const input = join(be.shb(), be.idb(), be.idb(113), be.dsb(), packets, be.nrb());
  for (const options of [{ every: 1 }, { size: 1 }, { by: "interface" }, { every: 1, compress: "gzip" }]) {
    const report = await split(trickle(input, 16), temp.path("out"), { ...quiet, ...options, overwrite: true });
    assert.deepEqual((await contents(temp.path("out"))).flat(), (await packetsIn(input)).map(essence));
    assert.deepEqual(counts(report), [1, 1]);
    for (const { path } of report.parts) {
      assert.deepEqual((await blocksIn(path)).map(({ type }) => type).sort(), [1, 10, 0x0a0d0d0a, 4, 6]);
    }
  }
});

Deno.test("split by flow gives tshark's conversations", needs("tshark", "tcpdump"), async () => {
  using temp = scratch();
  const fields = ["frame.time_epoch", "frame.len", "tcp.stream", "udp.stream"];
  const wanted = Map.groupBy(await tshark(sample, fields), (row) => row.slice(2).join());
  const report = await split(sample, temp.path("out"), { ...quiet, by: "flow" });
  assert.deepEqual(counts(report), [...wanted.values()].map((rows) => rows.length));
  const { path } = report.parts.at(-1);
  assert.deepEqual(await tshark(path, fields.slice(0, 2)), [...wanted.values()].at(-1).map((row) => row.slice(0, 2)));
  await must("tcpdump", ["-nr", path]);
  assert.match(path, /\/part-\d{5}_tcp_--1_\d+_--1_\d+\.pcapng$/);
});

Deno.test("split by flow keeps packets of no flow, and sees into tunnels and fragments with deep", async () => {
  using temp = scratch();
  const udp = (port, options) => ipv4(17, "10.0.0.1", "10.0.0.2", join(ports(port, 9), payload(4)), options);
  const frames = [
    ethernet(0x800, udp(1)),
    ethernet(0x88b5, payload(30)),
    ethernet(0x800, ipv4(4, "10.1.1.1", "10.1.1.2", udp(1))),
    ethernet(0x800, udp(2, { fragment: 0x2000 })),
    ethernet(0x800, udp(3, { fragment: 3 })),
  ];
  const input = join(le.shb(), le.idb(), frames.map((frame, at) => le.epb(at, frame)));
  assert.deepEqual(counts(await split(input, temp.path("a"), { by: "flow" })), [1, 1, 1, 1, 1]);
  assert.deepEqual(counts(await split(input, temp.path("b"), { by: "flow", deep: true })), [1, 2, 2]);
});

Deno.test("split by flow keeps each flow in order across spills, with few descriptors", needs("prlimit"), async () => {
  using temp = scratch();
  const frames = range(0, 99).map((port) =>
    ethernet(0x800, ipv4(17, "10.0.0.1", "10.0.0.2", join(ports(port, 9), payload(50_000, port))))
  );
  const packets = range(0, 399).map((at) => le.epb(at, frames[at % 100]));
  const input = temp.file("in.pcapng", join(le.shb(), le.idb(), packets));
  await must("capseek", ["split", input, "--by", "flow", "-o", temp.path("out")], {
    wrapper: ["prlimit", "--nofile=64"],
  });
  assert.equal(listed(temp.path("out")).length, 100);
  listed(temp.path("out")).forEach((path, flow) => {
    const wanted = join(le.shb(), le.idb(), packets.filter((_, at) => at % 100 === flow));
    assert.equal(Buffer.compare(fs.readFileSync(path), wanted), 0);
  });
});

Deno.test("split by interface takes packets larger than its buffers, and needs no TMPDIR", async () => {
  using temp = scratch();
  const sizes = [60, 300_000, 1_200_000, 70, 7_500_000, 400_000, 80, 90];
  const packets = sizes.map((size, at) => le.epb(at, payload(size, at), { id: at % 2 }));
  const input = temp.file("in.pcapng", join(le.shb(), le.idb(147, 0), le.idb(148, 0), packets));
  const args = ["split", input, "--by", "interface", "-o", temp.path("out")];
  assert.equal((await cli(args, { env: { TMPDIR: temp.path("missing") } })).code, 0);
  assert.equal(listed(temp.path("out")).length, 2);
  listed(temp.path("out")).forEach((path, id) => {
    const kept = sizes.flatMap((size, at) => at % 2 === id ? [le.epb(at, payload(size, at))] : []);
    assert.equal(Buffer.compare(fs.readFileSync(path), join(le.shb(), le.idb(147 + id, 0), kept)), 0);
  });
});

Deno.test("split replaces an earlier one only when told to, wholly, and never its input", async () => {
  using temp = scratch();
  const out = temp.path("out");
  const { parts: [first] } = await split(sample, out, { ...quiet, every: 10 });
  fs.writeFileSync(`${out}/notes.txt`, "mine");
  const before = listed(out);
  await fails(() => split(sample, out, { ...quiet, by: "flow" }), "EXISTS");
  await fails(() => split(first.path, out, { ...quiet, every: 1, overwrite: true }), "INVALID_ARGUMENT", /an input/);
  const transform = ({ number }) => assert.ok(number < 100);
  await assert.rejects(split(sample, out, { ...quiet, every: 5, overwrite: true, transform }));
  assert.deepEqual(listed(out), before);
  const report = await split(sample, out, { ...quiet, by: "section", overwrite: true, seekable: true });
  assert.deepEqual(listed(out), [`${out}/notes.txt`, ...report.parts.map(({ path }) => path)]);
  assert.equal(report.parts.length, 3);
});

Deno.test("a stream that breaks keeps its packets, under names that say so", async () => {
  using temp = scratch();
  const { header, packets } = parts(le, "pcapng", 5);
  const input = trickle(join(header, packets, payload(200).fill(1)), 50);
  await assert.rejects(split(input, temp.path("out"), { ...quiet, every: 2, limits: { maxBlockLength: 999 } }), /kept/);
  assert.deepEqual(listed(temp.path("out")), [temp.path("out/split.partial")]);
  assert.deepEqual((await contents(temp.path("out/split.partial"))).map((part) => part.length), [2, 2, 1]);
});

Deno.test("names are safe, and as wide as the last part needs", () => {
  assert.equal(partName(7, { last: 100_000, label: "../A:\\é.", ending: ".pcap" }), "part-000007_-.-a----.pcap");
});

Deno.test("the command takes exactly one rule, and one that makes sense", async () => {
  using temp = scratch();
  for (const rule of [[], ["--every", "1", "--by", "flow"], ["--size", "1x"], ["--interval", "0"]]) {
    assert.equal((await cli(["split", sample, "-o", temp.path("out"), ...rule])).code, 2);
  }
  assert.ok(!fs.existsSync(temp.path("out")));
});
