import assert from "node:assert/strict";
import { decodeBlocks, detectFormat, LinkType, linkTypeName, optionValue } from "@capseek/codec";
import { hex, join, le, orders, payload, T0, T0_NS, text } from "testing/bytes.ts";
import { fails } from "testing/support.ts";

const packets = (...parts) => [...decodeBlocks(join(parts))].flatMap((block) => block.packet ?? []);

Deno.test("detectFormat goes by content", () => {
  for (const b of orders) {
    assert.equal(detectFormat(b.shb()), "pcapng");
    for (const magic of [0xa1b2c3d4, 0xa1b23c4d, 0xa1b2cd34]) {
      assert.equal(detectFormat(b.pcapHeader({ magic })), "pcap");
    }
  }
  for (const bytes of [hex(""), text("\n\r\r\nnot a capture"), le.idb()]) assert.equal(detectFormat(bytes), undefined);
});

Deno.test("linkTypeName names known and unknown link types", () => {
  assert.deepEqual([LinkType.RAW, 276, 60000].map(linkTypeName), ["RAW", "LINUX_SLL2", "LINKTYPE_60000"]);
});

for (const b of orders) {
  Deno.test(`frameRun takes times from each packet's own interface (${b.order})`, () => {
    const clocks = [
      [[], 1_500_000n, 1_500_000_000n],
      [[b.option(9, hex("09"))], 2n ** 64n - 1n, 2n ** 64n - 1n],
      [[b.option(9, hex("0c"))], 1999n, 1n],
      [[b.option(9, hex("00"))], 2n ** 64n - 1n, (2n ** 64n - 1n) * 10n ** 9n],
      [[b.option(9, hex("8a"))], 1025n, 1_000_976_562n],
      [[b.option(14, b.u64(-3600))], 5n, -3_599_999_995_000n],
    ];
    const read = packets(
      b.shb(),
      clocks.map(([list, ticks], id) => [b.idb(1, 0, list), b.epb(ticks, hex(""), { id })]),
    );
    assert.deepEqual(read.map((p) => [p.ticks, p.timestampNs]), clocks.map((clock) => clock.slice(1)));
  });

  Deno.test(`frameRun cuts a Simple Packet at the snap length of interface 0 (${b.order})`, () => {
    const [packet] = packets(b.shb(), b.idb(1, 5), b.idb(101, 0), b.spb(payload(5), 60));
    assert.deepEqual([packet.data, packet.originalLength, packet.timestampNs], [payload(5), 60, null]);
  });

  Deno.test(`frameRun reads NTAR's lengths without padding (${b.order})`, () => {
    const block = b.spb(payload(7));
    for (const at of [4, block.length - 4]) block.set(b.u32(block.length - 1), at);
    const read = packets(b.shb(), b.idb(), block, b.epb(1, payload(2)));
    assert.deepEqual(read.map((p) => p.data), [payload(7), payload(2)]);
  });

  Deno.test(`frameRun never trusts a stated section length (${b.order})`, () => {
    for (const length of [0, 4, 2 ** 40]) {
      const section = [b.shb({ length, minor: 2 }), b.idb(), b.epb(1, payload(4))];
      assert.deepEqual(packets(section, section).map((p) => p.section), [1, 2]);
    }
  });

  Deno.test(`frameRun reads the variants of pcap (${b.order})`, () => {
    const data = payload(9);
    const late = 0xffffffff;
    const old = join(b.u32(T0), b.u32(0), b.u32(70), b.u32(9), data);
    const modified = join(b.record(T0, 7, data, 70).slice(0, 16), payload(8), data);
    for (
      const [header, record, ns] of [
        [{}, b.record(T0, 7, data, 70), T0_NS + 7000n],
        [{ magic: 0xa1b23c4d }, b.record(late, 999_999_999, data, 70), BigInt(late) * 10n ** 9n + 999_999_999n],
        [{ magic: 0xa1b2cd34 }, modified, T0_NS + 7000n],
        [{ minor: 2 }, old, T0_NS],
        [{ snap: 4 }, b.record(2 ** 31, 0, data, 70), 2n ** 31n * 10n ** 9n],
        [{ snap: 0xffffffff }, b.record(T0, 1_000_001, data, 70), T0_NS + 1_000_001_000n],
      ]
    ) {
      const read = packets(b.pcapHeader(header), record, record);
      assert.deepEqual(read.map((p) => [p.timestampNs, p.data, p.originalLength]), [[ns, data, 70], [ns, data, 70]]);
    }
    const [framed] = packets(b.pcapHeader({ link: 0x24000001 }), b.record(T0, 0, data));
    assert.deepEqual([framed.linkType, optionValue(framed.interface.options, "fcsLength")], [1, 32]);
  });

  Deno.test(`frameRun names the cause and offset of a bad block (${b.order})`, async () => {
    const patched = (at, value) => {
      const block = b.epb(1, payload(8));
      block.set(b.u32(value), at);
      return block;
    };
    for (
      const [block, code, reason] of [
        [patched(36, 4), "MALFORMED", /lengths differ \(40 and 4\)/],
        [patched(4, 16), "MALFORMED", /least is 32/],
        [patched(4, 0xfffffff0), "TOO_LARGE", /limit is 167772160/],
        [patched(8, 1), "MALFORMED", /interface 1/],
        [patched(20, 9), "MALFORMED", /states 9 bytes/],
        [b.epb(1, payload(8)).slice(0, 30), "TRUNCATED", /cut short/],
      ]
    ) assert.equal((await fails(() => packets(b.shb(), b.idb(), block), code, reason)).offset, 48);
  });
}
