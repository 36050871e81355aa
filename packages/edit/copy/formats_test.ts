import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { annotate, merge, open, repair, slice, split } from "capseek";
import { be, join, le, orders, payload, T0, T0_NS } from "testing/bytes.ts";
import { edited, fails, must, needs, packetsIn, run, scratch, tshark } from "testing/support.ts";

const data = payload(60, 1);
const packet = (at = 0) => le.epb(T0 * 1e6 + at, data);
/** Version 2.2 has the original length first. */
const aix = (b, link) => join(b.pcapHeader({ minor: 2, link }), [T0, 123456789, 90, 60].map(b.u32), data);
const modified = join(le.pcapHeader({ magic: 0xa1b2cd34 }), [T0, 5, 60, 60, 0, 0].map(le.u32), data);

/** Runs every edit on the files of a folder, and gives each one's output and warnings. */
async function* eachEdit(files, format) {
  using inputs = scratch();
  using outputs = scratch();
  const paths = files.map((bytes, at) => inputs.file(`${at}.cap`, bytes));
  const input = paths.length > 1 ? inputs.folder : paths[0];
  const edits = {
    slice: (to, options) => slice(input, to, options),
    merge: (to, options) => merge(paths, to, options),
  };
  for (const [name, edit] of Object.entries(edits)) {
    const warnings = [];
    let path = outputs.path(name === "split" ? name : `${name}.${format}`);
    await edit(path, { ...name !== "append" && { format }, onWarning: (warning) => warnings.push(warning.message) });
    if (name === "split") path += `/${readdirSync(path).sort().find((it) => it.endsWith(format))}`;
    yield { name, path, warnings };
  }
}

Deno.test("AIX pcap has nanoseconds and link types of its own", async () => {
  for (const b of orders) {
    for (const [stored, linkType] of [[6, 1], [9, 6], [24, 0]]) {
      const [read] = await packetsIn(aix(b, stored));
      assert.deepEqual([read.linkType, read.timestampNs, read.originalLength], [linkType, T0_NS + 123456789n, 90]);
    }
    await fails(async () => (await open(aix(b, 15))).packet(1), "UNSUPPORTED", /AIX.*editcap/);
  }
});

Deno.test("Arkime's short-header pcap is refused by name", async () => {
  await fails(() => open(join(le.pcapHeader({ magic: 0xa1b2c3d5 }), data)), "NOT_A_CAPTURE", /Arkime/);
});

Deno.test("edits write a variant as standard pcap, and repair keeps it", needs("tshark"), async () => {
  using folder = scratch();
  const fields = ["frame.time_epoch", "frame.encap_type", "frame.len", "frame.cap_len"];
  for (const [bytes, start] of [[modified, le.pcapHeader()], [aix(be, 6), be.pcapHeader({ magic: 0xa1b23c4d })]]) {
    const expected = await tshark(folder.file("in", bytes), fields);
    for await (const { name, path } of eachEdit([bytes], "pcap")) {
      assert.deepEqual(Deno.readFileSync(path).subarray(0, 8), start.subarray(0, 8), name);
      assert.deepEqual(await tshark(path, fields), expected, name);
    }
    assert.deepEqual((await edited(repair, bytes)).bytes, bytes);
  }
});

Deno.test("writing pcap says once what is lost, and nothing if nothing is", async () => {
  const shb = le.shb({ list: [le.option(1, "note")] });
  const idb = le.idb(1, 0, [le.option(2, "eth0")]);
  for (
    const [count, ...blocks] of [
      [0, le.shb({ list: [le.option(4, "a program")] }), le.idb(), packet()],
      [1, shb, le.idb(), packet()],
      [1, le.shb(), idb, packet()],
      [1, le.shb(), le.idb(), packet(), le.isb(0)],
      [1, shb, idb, le.nrb(), packet(), shb, idb, packet(1)],
    ]
  ) {
    for await (const { name, warnings } of eachEdit([join(blocks)], "pcap")) {
      assert.deepEqual(warnings.map((it) => /pcap has no place/.test(it)), Array(count).fill(true), name + warnings);
    }
  }
});

Deno.test("tcpdump reads what is made of several files, or is named in a warning", needs("tcpdump"), async () => {
  for (
    const [readable, ...interfaces] of [
      [true, le.idb(1, 96), le.idb(1, 0), le.idb(1, 200)],
      [true, le.idb(101), le.idb(101)],
      [true, le.idb(101, 96), le.idb(101, 200), le.idb(101, 96)],
      [false, le.idb(101, 0, [le.option(2, "tun0")]), le.idb(101, 0, [le.option(2, "tun1")])],
      [false, le.idb(1), le.idb(113)],
    ]
  ) {
    const files = interfaces.map((idb, at) => join(le.shb(), idb, packet(at)));
    for await (const { name, path, warnings } of eachEdit(files, "pcapng")) {
      const { code } = await run("tcpdump", ["-nr", path]);
      assert.deepEqual([code === 0, warnings.some((it) => /tcpdump/.test(it))], [readable, !readable], name);
      assert.equal((await packetsIn(path)).length, files.length);
    }
  }
});

Deno.test(
  "a snap length is raised long after it was written, but never under Simple Packets",
  needs("tcpdump"),
  async () => {
    using folder = scratch();
    const wide = join(le.shb(), le.idb(), packet());
    await slice(join(le.shb(), le.idb(1, 60), Array(9000).fill(packet()), wide), folder.path("out.pcapng"));
    assert.match((await must("tcpdump", ["--count", "-r", folder.path("out.pcapng")])).out, /^9001 /);

    const { bytes, warnings } = await edited(slice, join(le.shb(), le.idb(1, 60), le.spb(data, 900), wide));
    assert.deepEqual((await packetsIn(bytes)).map((it) => it.data.length), [60, 60]);
    assert.deepEqual(warnings.map(({ code }) => code), ["LIBPCAP_INCOMPATIBLE"]);
  },
);

Deno.test("split and annotate name tcpdump exactly when it refuses what they write", needs("tcpdump"), async () => {
  const file = (idb, block = packet()) => join(le.shb(), idb, block);
  const pcap = (link) => join(le.pcapHeader({ link }), [T0, 5, 60, 60].map(le.u32), data);
  for (
    const [partReadable, copyReadable, ...files] of [
      [true, true, file(le.idb(1, 96)), file(le.idb(1, 96))],
      [true, true, pcap(1), pcap(1)],
      [true, false, file(le.idb(1, 96)), file(le.idb(1, 0)), file(le.idb(1, 200))],
      [false, false, file(le.idb(1, 60), le.spb(data, 900)), file(le.idb(1, 0))],
      [false, false, file(le.idb(101)), file(le.idb(101))],
      [false, false, pcap(1), pcap(113)],
    ]
  ) {
    using inputs = scratch();
    using outputs = scratch();
    files.forEach((bytes, at) => inputs.file(`${at}.cap`, bytes));
    const parts = (every) => (to, options) => split(inputs.folder, to, { ...options, every, format: "pcapng" });
    for (
      const [name, inside, readable, count, edit] of [
        ["joined", "/part-00001.pcapng", partReadable, files.length, parts(9)],
        ["apart", "/part-00002.pcapng", true, 1, parts(1)],
        ["copy", "", copyReadable, files.length, (to, it) => annotate(inputs.folder, to, { ...it, comments: ["x"] })],
      ]
    ) {
      let warned = false;
      await edit(outputs.path(name), { onWarning: ({ message }) => warned ||= /tcpdump/.test(message) });
      const path = outputs.path(name) + inside;
      assert.deepEqual([(await run("tcpdump", ["-nr", path])).code === 0, warned], [readable, !readable], name);
      assert.deepEqual((await packetsIn(path)).map((it) => it.data.length), Array(count).fill(60));
    }
  }
});

Deno.test("writing pcap says so if TLS keys are lost", async () => {
  for await (const { name, warnings } of eachEdit([join(le.shb(), le.idb(), le.dsb(), packet())], "pcap")) {
    assert.deepEqual(warnings, ["pcap cannot hold the input's TLS keys; pcapng keeps them"], name);
  }
});
