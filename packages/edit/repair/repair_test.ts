import assert from "node:assert/strict";
import zlib from "node:zlib";
import { LinkType, repair, verify } from "capseek";
import { be, hex, join, kinds, le, orders, parts, payload, text } from "testing/bytes.ts";
import * as support from "testing/support.ts";

const { cli, edited, fails, must, needs, packetsIn, refused, sample, scratch, trickle } = support;

/** Repairs, and checks that verify finds damage at the same places before and none after. */
async function repaired(input) {
  const { bytes, report } = await edited(repair, input);
  const { findings } = await verify(input);
  assert.equal(findings.filter(({ severity }) => severity === "damage").length, report.leftOut.length);
  assert.equal((await verify(bytes)).damageCount, 0);
  assert.deepEqual((await edited(repair, trickle(input, 5000))).bytes, bytes);
  return { bytes, ranges: report.leftOut.map(({ offset, length }) => [offset, length]) };
}

for (const { b, format } of kinds) {
  const { header, packets, bytes } = parts(b, format, 20);
  const size = packets[0].length;
  const offsetOf = (index) => header.length + index * size;

  Deno.test(`repair keeps all that is whole, and says what it left out (${format}, ${b.order})`, async () => {
    assert.deepEqual(await repaired(bytes), { bytes, ranges: [] });
    const longer = packets[3].slice();
    longer.set(b.u32(200), format === "pcap" ? 8 : 4);
    for (const damage of [new Uint8Array(size), payload(33), longer, new Uint8Array(9_000_000).fill(0xee)]) {
      const input = join(header, packets.with(3, damage).with(12, payload(size)).with(19, packets[19].subarray(0, 30)));
      const shift = damage.length - size;
      assert.deepEqual(await repaired(input), {
        bytes: join(header, packets.filter((_, at) => ![3, 12, 19].includes(at))),
        ranges: [[offsetOf(3), damage.length], [offsetOf(12) + shift, size], [offsetOf(19) + shift, 30]],
      });
    }
    assert.deepEqual(await repaired(join("tcpdump: listening\n", bytes)), { bytes, ranges: [[0, 19]] });
    assert.deepEqual(await repaired(zlib.gzipSync(bytes).subarray(0, -3)), { bytes, ranges: [[bytes.length, 0]] });
  });
}

Deno.test("repair joins pcap files that were put together with cat under one header", async () => {
  const { header, packets, bytes } = parts(le, "pcap", 5);
  assert.deepEqual(await repaired(join(bytes, bytes)), {
    bytes: join(header, packets, packets),
    ranges: [[bytes.length, 24]],
  });
});

for (const b of orders) {
  const read = async (...input) =>
    (await packetsIn((await repaired(join(input))).bytes)).map((p) => [p.section, p.linkType]);
  const on = (id) => b.epb(1, payload(8), { id });

  Deno.test(`repair never moves packets to the wrong interface or section (${b.order})`, async () => {
    const { USER0 } = LinkType;
    const first = [b.shb(), b.idb(1), on(0)];
    assert.deepEqual(await read(b.shb(), b.idb(101).with(-2, 9), b.idb(1), on(0), on(1)), [[1, 101], [1, 1]]);
    assert.deepEqual(await read(b.shb(), payload(20), b.idb(1), on(0), on(1)), [[1, USER0], [1, 1]]);
    assert.deepEqual(await read(b.shb(), payload(40), b.idb(1), on(0), on(1), on(2)), [[1, USER0], [1, USER0], [1, 1]]);
    assert.deepEqual(await read(join(first).with(b === le ? 6 : 5, 0x10)), [[1, 1]]);
    assert.deepEqual(await read(b.shb(), on(0)), [[1, USER0]]);
    assert.deepEqual(await read(first, payload(28), b.idb(101), on(0)), [[1, 1], [2, 101]]);
    assert.deepEqual(await read(first, payload(28), b.idb(101), on(1)), [[1, 1], [1, 101]]);
    assert.deepEqual(await read(first, b.shb().with(-2, 9), on(0)), [[1, 1], [2, USER0]]);
    assert.deepEqual(await read(payload(28), b.idb(101), on(0)), [[1, 101]]);
    assert.deepEqual(await read(first, on(7), on(0)), [[1, 1], [1, 1]]);
    assert.deepEqual(await read(first, payload(7), hex("000000"), b.idb(101), on(1)), [[1, 1], [1, 101]]);
    const other = b === le ? be : le;
    assert.deepEqual(await read(first, payload(9), other.idb(101), other.epb(1, payload(1))), [[1, 1], [2, 101]]);
  });

  Deno.test(`verify checks every block, option and interface reference (${b.order})`, async () => {
    const comment = b.option(1, "kept");
    const blocks = [
      [b.shb({ length: 8 }), "note", /states 8 bytes/],
      [b.idb(1, 4, [b.option(6, hex("00"))]), "note", /option 6 is malformed/],
      [b.epb(1, payload(1), { list: [b.option(1, hex("e9"))] }), "note", /not UTF-8/],
      [b.epb(1, payload(1), { list: Array(2).fill(b.option(6, b.u32(1))) }), "note", /repeated/],
      [b.epb(1, payload(5)), "note", /snap length/],
      [b.epb(1, payload(1), { list: [comment, join(b.u16(1), b.u16(99))] }), "damage", /runs past its block/],
      [b.isb(1), "damage", /interface 1/],
      [b.block(10, b.u32(1), b.u32(99)), "damage", /content is invalid/],
    ];
    const input = join(blocks.map(([bytes]) => bytes));
    const { findings } = await verify(input);
    assert.equal(findings.length, blocks.length);
    blocks.forEach(([, severity, pattern], at) => {
      assert.partialDeepStrictEqual(findings[at], {
        severity,
        offset: join(blocks.slice(0, at).map(([it]) => it)).length,
      });
      assert.match(findings[at].message, pattern);
    });
    const body = join(blocks.slice(1, 5).map(([bytes]) => bytes), b.epb(1, payload(1), { list: [comment] }));
    assert.deepEqual((await repaired(input)).bytes, join(b.shb({ length: body.length }), body));
  });
}

Deno.test(
  "verify exits 1 on a torn tail, and repair mends it without touching its input",
  needs("tshark"),
  async () => {
    using temp = scratch();
    const good = Deno.readFileSync(sample);
    const damaged = good.slice(0, -7).fill(0xaa, 3000, 3400);
    const path = temp.file("a", damaged);
    assert.match((await must("capseek", ["verify", sample])).out, /^No damage/);
    const { code, out } = await cli(["verify", path]);
    assert.equal(code, 1);
    assert.match(out, /\d+ +damage .*\n.*damage .*cut short/);
    const report = (await must("capseek", ["repair", path, "-o", temp.path("b"), "--json"])).json()[0];
    assert.equal((await support.tshark(temp.path("b"), ["frame.len"])).length, report.packetCount);
    assert.ok(report.packetCount >= 106);
    assert.match((await refused(["repair", path, "-o", path, "--force"])).err, /same file/);
    await fails(verify(text("nothing but words")), "NOT_A_CAPTURE");
    assert.deepEqual([Deno.readFileSync(path), temp.list()], [damaged, ["a", "b"]]);
  },
);

Deno.test("repair copies every good corpus file unchanged", needs("corpus"), async () => {
  for (const path of support.corpusFiles("conformance", "ntar", "real")) {
    const bytes = Deno.readFileSync(path);
    assert.deepEqual(await repaired(bytes), { bytes, ranges: [] }, path);
  }
});

Deno.test("pcap records that are read four bytes out of step are damage, not packets", async () => {
  const record = (at) => le.record(1_700_000_000, at, join(hex("45000054"), payload(80)));
  const records = support.range(1, 30).map(record);
  const input = join(le.pcapHeader({ link: 101 }), records.with(3, records[3].with(8, 84 + 104)));
  assert.equal((await support.readAll(input)).error.code, "MALFORMED");
  assert.deepEqual((await repaired(input)).bytes, join(le.pcapHeader({ link: 101 }), records.toSpliced(3, 1)));
});

Deno.test("repair does not resume four bytes out of step", async () => {
  const records = support.range(1, 30).map((at) => le.record(1_700_000_000, at, join(hex("60000000"), payload(68))));
  const input = join(le.pcapHeader({ link: 101 }), records.with(3, records[3].with(9, 4)));
  assert.deepEqual((await repaired(input)).bytes, join(le.pcapHeader({ link: 101 }), records.toSpliced(3, 1)));
});
