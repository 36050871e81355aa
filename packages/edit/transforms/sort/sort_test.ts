import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { slice } from "capseek";
import { PacketFields } from "@capseek/codec";
import { openReader, walk } from "@capseek/reader";
import { be, join, le, payload, T0, T0_NS } from "testing/bytes.ts";
import { seeded } from "testing/models.ts";
import { blocksIn, edited, essence, must, needs, packetsIn, range, rounds, scratch, trickle } from "testing/support.ts";
import { wholeRun } from "../../pipeline/piece.ts";
import { sorting } from "./sort.ts";

const byTime = (a, b) => a.time < b.time ? -1 : a.time > b.time ? 1 : 0;

/** Each packet's time and bytes after a sort in little room, and how many runs had been read when it came out. */
async function sortedIn(room, input, { indexed }) {
  const reader = await openReader(input, { writeIndex: false });
  let read = 0;
  const source = async function* () {
    for await (const { run } of walk(reader, {}, { reuseBuffer: true })) yield (read++, [wholeRun(run)]);
  };
  const packets = [];
  for await (const batch of sorting(indexed ? { reader } : {}, room)(source())) {
    for (const { run, indexes } of batch) {
      for (const index of indexes.filter((index) => run.isPacket(index))) {
        const fields = new PacketFields(run).load(index);
        packets.push({ time: fields.timestampNs, data: Buffer.from(fields.data).toString("hex"), read });
        run.bytesOf(index).fill(0);
      }
    }
  }
  await reader.close();
  return { packets, read };
}

Deno.test("sorting is stable and exact across clocks and sections, in any room", async () => {
  // Each interface counts eighths of a second its own way; the last entry stands for a packet without a time.
  const clocks = (b) => [
    { list: [], ticks: (n) => T0 * 1e6 + n * 125_000 },
    { list: [b.option(9, Uint8Array.of(9))], ticks: (n) => T0_NS + BigInt(n * 125e6) },
    { list: [b.option(9, Uint8Array.of(0x83)), b.option(14, b.u64(T0))], ticks: (n) => n },
    undefined,
  ];
  const packet = fc.tuple(fc.nat(3), fc.nat(6), fc.constantFrom(0, 5, 30, 30, 150, 700));
  const sections = fc.array(fc.tuple(fc.boolean(), fc.array(packet, { maxLength: 12 })), {
    minLength: 1,
    size: "medium",
  });
  const room = fc.record({
    heldBytes: fc.constantFrom(300, 600, 9000),
    heldBlocks: fc.constantFrom(3, 100),
    outBytes: fc.constantFrom(128, 4000),
    mergeBytes: fc.constantFrom(64, 4000),
  });
  const property = fc.asyncProperty(sections, room, fc.nat(3), fc.boolean(), async (sections, room, drift, indexed) => {
    using folder = scratch();
    const expected = [];
    const bytes = join(sections.map(([little, packets], number) => {
      const b = little ? le : be;
      const blocks = packets.map(([id, step, size]) => {
        const [clock, n, data] = [clocks(b)[id], step + number * drift, join(le.u32(expected.length), payload(size))];
        const time = clock ? T0_NS + BigInt(n * 125e6) : expected.at(-1)?.time ?? -1n;
        expected.push({ time, data: Buffer.from(data).toString("hex") });
        return clock ? b.epb(clock.ticks(n), data, { id }) : b.spb(data);
      });
      return [b.shb(), clocks(b).slice(0, 3).map(({ list }) => b.idb(1, 0, list)), blocks, b.isb(0)];
    }));
    const { packets } = await sortedIn(room, folder.file("in.pcapng", bytes), { indexed });
    assert.equal(packets.map(({ data }) => data).join(), expected.sort(byTime).map(({ data }) => data).join());
  });
  await fc.assert(property, seeded(rounds(40)));
});

Deno.test("nearly sorted packets come out while reading goes on, from one file or many", async () => {
  using folder = scratch();
  const record = (n) => le.record(T0 + (n < 3000 || n >= 8000 ? n ^ 3 : n), 0, payload(4));
  const paths = range(0, 5).map((part) =>
    folder.file(`${part}.pcap`, join(le.pcapHeader(), range(part * 1500, part * 1500 + 1499).map(record)))
  );
  const whole = folder.file("whole.pcap", join(le.pcapHeader(), range(0, 8999).map(record)));
  const room = { heldBytes: 2 ** 20, heldBlocks: 3000, outBytes: 4096, mergeBytes: 4096 };
  for (const input of [whole, paths]) {
    const { packets, read } = await sortedIn(room, input, { indexed: true });
    assert.equal(packets.findIndex(({ time }, n) => time !== T0_NS + BigInt(n) * 1_000_000_000n), -1);
    assert.equal(packets.length, 9000);
    assert.ok(packets[0].read < read / 2 && packets[5000].read < read);
  }
});

Deno.test("sort puts declarations ahead and statistics behind, in one section", async () => {
  const packet = (b, time) => b.epb(time, payload(8, time));
  const input = join(
    [le.shb(), le.idb(), packet(le, 9), packet(le, 4), le.isb(0)],
    [be.shb(), be.idb(), be.nrb(), be.dsb(), packet(be, 1), packet(be, 12)],
  );
  // A file's secrets are read ahead, and a stream's are met on the way.
  for (const [source, declarations] of [[input, [10, 1, 4]], [trickle(input, 50), [1, 4, 10]]]) {
    const { bytes } = await edited(slice, source, { sort: true });
    assert.deepEqual((await blocksIn(bytes)).map(({ type }) => type), [0x0a0d0d0a, ...declarations, 6, 6, 6, 5, 6]);
    assert.deepEqual((await packetsIn(bytes)).map((p) => p.timestampNs), [1000n, 4000n, 9000n, 12000n]);
  }
});

Deno.test("packets keep their interfaces among hundreds of sections", async () => {
  const section = (n, b) => [b.shb(), b.idb(n % 3 ? 1 : 101), b.epb(1000 - n, payload(8, n))];
  const input = join(range(0, 599).map((n) => section(n, n % 5 ? le : be)));
  const { bytes } = await edited(slice, input, { sort: true });
  assert.ok((await packetsIn(bytes)).map(essence).join() === (await packetsIn(input)).reverse().map(essence).join());
});

Deno.test("--sort gives what reordercap gives", needs("reordercap"), async () => {
  using folder = scratch();
  const times = range(0, 2999).map((n) => n * 7919 % 500);
  const inputs = {
    "in.pcap": join(be.pcapHeader(), times.map((time, n) => be.record(T0 + time % 7, time, payload(20 + n % 9, n)))),
    "in.pcapng": join(
      le.shb(),
      le.idb(),
      le.idb(),
      times.map((time, n) => le.epb(time, payload(20, n), { id: n % 2 })),
    ),
  };
  for (const [name, bytes] of Object.entries(inputs)) {
    await must("reordercap", [folder.file(name, bytes), folder.path("theirs")]);
    const ours = await must("capseek", ["slice", folder.path(name), "--sort", "-o", "-"]);
    const [actual, expected] = [await packetsIn(ours.bytes), await packetsIn(folder.path("theirs"))];
    assert.equal(actual.length, 3000);
    assert.ok(actual.map(essence).join() === expected.map(essence).join());
  }
});
