import assert from "node:assert/strict";
import zlib from "node:zlib";
import { annotate, append, detectFormat, merge, repair, slice, verify } from "capseek";
import { be, join, le, orders, parts, payload, T0 } from "testing/bytes.ts";
import { ipv4, ports } from "testing/packets.ts";
import * as support from "testing/support.ts";
import { edited, packetsIn } from "testing/support.ts";

const { blocksIn, edited, essence, fails, must, needs, packetsIn, range, scratch, trickle } = support;

const read = async (...inputs) => (await Promise.all(inputs.map((it) => packetsIn(it)))).flat().map(essence);
const pcap = (b, header, { count = 5, extra = 0 } = {}) =>
  join(
    b.pcapHeader(header),
    range(1, count).map((at) => b.record(T0, at, payload(70, at)))
      .map((record) => [record.subarray(0, 16), new Uint8Array(extra), record.subarray(16)]),
  );

/** Each kind of part, and the format that it makes together with the first. */
const KINDS = {
  "the same": [pcap(le), "pcap"],
  "one packet": [pcap(le, {}, { count: 1 }), "pcap"],
  "no packet": [pcap(le, { link: 113 }, { count: 0 }), "pcap"],
  "big-endian": [pcap(be), "pcap"],
  "nanoseconds": [pcap(le, { magic: 0xa1b23c4d }), "pcap"],
  "a snap length": [pcap(le, { snap: 70 }), "pcap"],
  "version 2.3": [pcap(le, { minor: 3 }), "pcap"],
  "Nokia": [pcap(le, {}, { extra: 4 }), "pcap"],
  "SuSE": [pcap(be, { magic: 0xa1b2cd34 }, { extra: 12 }), "pcap"],
  "a link type": [pcap(le, { link: 101 }), "pcapng"],
  "pcapng": [parts(be, "pcapng", 5).bytes, "pcapng"],
};

for (const [name, [part, format]] of Object.entries(KINDS)) {
  Deno.test(`repair keeps every part of captures joined with cat: ${name}`, async () => {
    const usual = pcap(le);
    for (const inputs of [[usual, part], [part, usual], [usual, part, usual]]) {
      const { bytes, warnings } = await edited(repair, join(inputs));
      const want = await read(...inputs);
      assert.deepEqual(await read(bytes), want);
      assert.equal(detectFormat(bytes), format);
      assert.equal(warnings.some(({ message }) => /is pcapng/.test(message)), format !== detectFormat(inputs[0]));
      assert.equal((await verify(join(inputs))).packetCount, want.length);
      assert.deepEqual((await verify(bytes)).findings, []);
    }
  });

  Deno.test(`repair keeps what follows a part that is cut: ${name}`, async () => {
    const usual = pcap(le);
    for (const [first, second] of [[usual, part], [part, usual]]) {
      for (const lost of [1, 3, 10, 23, 40, 69, 72, 77, 80, 85].filter((lost) => lost < first.length - 24)) {
        const cut = first.subarray(0, -lost);
        const want = [...(await read(first)).slice(0, -1), ...await read(second)];
        assert.deepEqual(await read((await edited(repair, join(cut, second))).bytes), want, `${lost} bytes lost`);
      }
    }
    for (const kept of [6, 10, 20]) {
      const { bytes } = await edited(repair, join(usual, usual.subarray(0, kept), part));
      assert.deepEqual(await read(bytes), await read(usual, part), `${kept} bytes of a header`);
    }
  });
}

Deno.test("repair does not take a capture inside a packet for a joined one", async () => {
  const carrier = le.record(T0, 0, join(payload(54), pcap(be, { link: 101 }).subarray(0, -9)));
  const { header, packets } = parts(le, "pcap", 6);
  const { bytes } = await edited(repair, join(header, carrier, payload(33), packets));
  assert.deepEqual(bytes, join(header, carrier, packets));
});

Deno.test("verify and repair say why compressed data gave nothing", async () => {
  const cut = zlib.gzipSync(pcap(le)).subarray(0, 12);
  await fails(verify(cut), "TRUNCATED", /compressed data is incomplete/);
  await fails(edited(repair, cut), "TRUNCATED", /compressed data is incomplete/);
});

Deno.test("raw IP is one link type under any of its numbers", needs("tcpdump"), async () => {
  using temp = scratch();
  const data = ipv4(17, "10.0.0.1", "10.0.0.2", join(ports(1, 2), payload(9)));
  const inputs = [12, 14, 101].map((link) => join(le.pcapHeader({ link }), le.record(T0, link, data)));
  for (const input of inputs) assert.equal((await packetsIn(input, { filter: "udp" })).length, 1);
  assert.deepEqual((await read(...inputs)).map(([linkType]) => linkType), [12, 14, 101]);
  const outputs = [
    await edited(merge, inputs, { format: "pcap" }),
    await edited(merge, inputs, { format: "pcapng" }),
    await edited(repair, join(inputs)),
    await edited(slice, (await edited((it, file) => append(file, it), inputs)).bytes, { format: "pcap" }),
  ];
  await append(temp.file("appended", inputs[2]), inputs.slice(0, 2));
  for (const { bytes, warnings } of [...outputs, { bytes: Deno.readFileSync(temp.path("appended")), warnings: [] }]) {
    assert.deepEqual(warnings, []);
    assert.equal((await must("tcpdump", ["-nr", "-"], { input: bytes })).out.match(/10\.0\.0\.2/g).length, 3);
  }
});

for (const b of orders) {
  Deno.test(`edits write version 1.0 after reading 1.2 (${b.order})`, async () => {
    const section = [b.shb({ minor: 2 }), b.idb(), b.epb(1, payload(4))];
    const input = join(section, section);
    const edits = [
      edited(slice, input),
      edited(merge, [input]),
      edited(repair, input),
      edited((it, file) => append(file, [it]), input),
      edited(annotate, trickle(input, 1), { comments: ["a"] }),
      edited(annotate, input, { comments: ["a"], packet: 2 }),
    ];
    for (const { bytes } of await Promise.all(edits)) {
      assert.deepEqual(new Set((await blocksIn(bytes)).flatMap((block) => block.minorVersion ?? [])), new Set([0]));
      assert.deepEqual(await read(bytes), await read(input));
    }
  });
}

Deno.test("repair finds the part that is joined on after a cut in the last record of a run", async () => {
  // A run has the header and 1023 records. The cut record takes in the next part's header, and one more seems whole.
  const first = parts(le, "pcap", 1023, () => 200).bytes.subarray(0, -100);
  const seemsRecord = join(payload(60), le.record(1, 1, payload(4)), payload(40));
  const second = join(le.pcapHeader({ link: 101 }), le.record(1, 1, seemsRecord), parts(le, "pcap", 2).packets);
  const { bytes } = await edited(repair, join(first, second));
  assert.deepEqual((await packetsIn(bytes)).slice(1021).map((packet) => packet.linkType), [1, 101, 101, 101]);
});
