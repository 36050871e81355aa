import assert from "node:assert/strict";
import zlib from "node:zlib";
import { append, merge, open, repair, slice, verify } from "capseek";
import { join, le, orders, payload, T0 } from "testing/bytes.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import * as support from "testing/support.ts";

const { edited, essence, must, needs, packetsIn, range, readAll, sample, scratch, trickle, tshark } = support;

const frame = (at) => ethernet(0x0800, ipv4(17, "10.0.0.1", "10.0.0.2", join(ports(1, 2), payload(9 + at % 7))));
const read = async (input, query) => (await packetsIn(input, query)).map(essence);
const MODIFIED = 0xa1b2cd34;

for (const b of orders) {
  const ordinary = (at) => b.record(T0, at, frame(at), 200);
  const longer = (extra) => (at) => join(ordinary(at).subarray(0, 16), new Uint8Array(extra), frame(at));
  const swapped = (at) => join(b.u32(T0), b.u32(at), b.u32(200), b.u32(frame(at).length), frame(at));
  const variants = {
    "Nokia": [{}, longer(4)],
    "Red Hat 6.1": [{}, longer(8)],
    "modified": [{ magic: MODIFIED }, longer(8)],
    "SuSE 6.3": [{ magic: MODIFIED }, longer(12)],
    "version 2.3": [{ minor: 3 }, (at) => at % 3 ? swapped(at) : ordinary(at)],
  };
  for (const [name, [header, record]] of Object.entries(variants)) {
    Deno.test(`${name} pcap reads and edits as ordinary pcap does (${b.order})`, async () => {
      for (const count of [1, 2, 3, b === le ? 1030 : 9]) {
        using temp = scratch();
        const bytes = join(b.pcapHeader(header), range(1, count).map(record));
        const plain = join(b.pcapHeader(), range(1, count).map(ordinary));
        const want = await read(plain);
        const path = temp.file("a.pcap", bytes);
        for (const input of [path, zlib.gzipSync(bytes), trickle(bytes, count > 3 ? 999 : 1)]) {
          assert.deepEqual(await read(input), want);
        }
        for (const _ of ["building the index", "from the stored index"]) {
          assert.deepEqual(await read(path, { reverse: true }), want.toReversed());
        }
        assert.deepEqual((await verify(bytes)).findings, []);
        assert.deepEqual((await edited(repair, bytes)).bytes, bytes);
        for (const format of ["pcap", "pcapng"]) {
          assert.deepEqual(await read((await edited(slice, bytes, { format })).bytes), want);
          assert.deepEqual(await read((await edited(merge, [bytes], { format })).bytes), want);
        }
        const blocks = await support.blocksIn(bytes);
        const copy = async (writer) => {
          for (const block of blocks) await writer.writeBlock(block);
        };
        assert.deepEqual(await support.written(copy, { format: "pcap" }), bytes);
        await append(path, [plain]);
        await append(temp.file("b.pcap", plain), [bytes]);
        for (const file of ["a.pcap", "b.pcap"]) assert.deepEqual(await read(temp.path(file)), [...want, ...want]);
      }
    });
  }

  Deno.test(`ordinary pcap that is cut or damaged is not taken for a variant (${b.order})`, async () => {
    for (const data of [frame(0), new Uint8Array(60), payload(60), join(new Uint8Array(12), frame(0).subarray(12))]) {
      const record = b.record(T0, 1, data);
      const tails = [4, 8].flatMap((n) => [record.subarray(0, n), new Uint8Array(n), join(payload(n), record, record)]);
      for (const tail of tails) {
        const { packets } = await readAll(join(b.pcapHeader(), record, tail));
        assert.deepEqual(packets[0].data, data);
      }
    }
  });

  Deno.test(`large USB packets are valid however they are cut (${b.order})`, async () => {
    const data = payload(245_824);
    const bytes = join(b.pcapHeader({ link: 220 }), b.record(T0, 0, data, 1_048_640), b.record(T0, 1, payload(64)));
    const want = await read(bytes);
    assert.deepEqual(want.map(([, , original]) => original), [1_048_640, 64]);
    const converted = (await edited(slice, bytes, { format: "pcapng" })).bytes;
    assert.deepEqual(await read((await edited(slice, converted, { format: "pcap" })).bytes), want);
  });
}

Deno.test("the variants that editcap writes read as tshark reads them", needs("editcap", "tshark"), async () => {
  using temp = scratch();
  for (const type of ["rh6_1pcap", "suse6_3pcap", "nokiapcap", "modpcap"]) {
    await must("editcap", ["-F", type, sample, temp.path(type)]);
    await slice(temp.path(type), temp.path(`${type}.pcapng`));
    const fields = ["frame.time_epoch", "frame.len", "ip.id", "tcp.checksum"];
    assert.deepEqual(await tshark(temp.path(`${type}.pcapng`), fields), await tshark(temp.path(type), fields));
  }
});

Deno.test("converted modified pcap has room for its made-up Ethernet header", async () => {
  const record = join(le.record(T0, 0, payload(110), 200).subarray(0, 16), new Uint8Array(8), payload(110));
  const { bytes } = await edited(slice, join(le.pcapHeader({ magic: MODIFIED, snap: 96 }), record), {
    format: "pcapng",
  });
  assert.equal((await packetsIn(bytes))[0].interface.snapLength, 110);
  assert.deepEqual((await verify(bytes)).findings, []);
});

Deno.test("the first packet of an ordinary pipe does not wait for the second", async () => {
  const first = join(le.pcapHeader(), le.record(T0, 0, new Uint8Array(60)));
  await using capture = await open(new ReadableStream({ start: (controller) => controller.enqueue(first) }));
  assert.equal((await capture.packets().next()).value.capturedLength, 60);
});
