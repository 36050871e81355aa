import assert from "node:assert/strict";
import * as fc from "fast-check";
import { endpoints, endpointsOf, flows, open } from "capseek";
import { be, hex, join, le, payload, T0 } from "testing/bytes.ts";
import { seeded } from "testing/models.ts";
import { ipv4, ipv6, ports } from "testing/packets.ts";
import { fails, must, needs, numbers, range, sample, scratch, trickle } from "testing/support.ts";

const all = (items) => Array.fromAsync(items);
const compare = (a, b) => a === b ? 0 : a === null ? -1 : b === null ? 1 : a < b ? -1 : 1;

Deno.test("flows and endpoints sum the selected packets, on any clock and in any order", async () => {
  const clocks = [[], [le.option(9, hex("09"))], [le.option(9, hex("00")), le.option(14, le.u64(-5))]];
  const ticks = fc.oneof(fc.bigInt(0n, 9n), fc.bigInt(0n, 2n ** 64n - 1n));
  const packet = fc.tuple(fc.nat(3), fc.nat(3), fc.nat(4), fc.nat(3), ticks, fc.nat(50));
  const selection = fc.constantFrom({}, { from: 1 }, { deep: true }, { from: 4, to: 20 }, { port: 1 }, { since: 5n });
  await fc.assert(
    fc.asyncProperty(
      fc.array(packet, { maxLength: 40, size: "max" }),
      selection,
      fc.boolean(),
      async (list, query, reverse) => {
        const blocks = list.map(([a, b, kind, id, time, extra]) => {
          const body = ports(a, b);
          const data = kind === 0
            ? payload(30)
            : kind === 1
            ? ipv6(6, a, b, body)
            : ipv4(17, `${a * 70}.0.0.1`, `${b * 70}.0.0.1`, body);
          return id === 3 ? le.spb(data) : le.epb(time, data, { id, original: data.length + extra });
        });
        await using capture = await open(join(le.shb(), clocks.map((options) => le.idb(101, 0, options)), blocks));
        const packets = (await all(capture.packets(query))).map((it) => ({ ...it.toObject(), ...endpointsOf(it) }));
        const withIp = packets.filter((it) => it.source),
          bytesOf = (some) => some.reduce((sum, it) => sum + it.originalLength, 0);
        const want = [...Map.groupBy(withIp, (it) => [it.source, it.destination].sort().join()).values()].map(
          (some) => {
            const { number, protocol, source, sourcePort, destination, destinationPort } = some[0];
            const times = some.flatMap((it) => it.timestampNs ?? []).sort(compare);
            const totals = {
              packetCount: some.length,
              bytes: bytesOf(some),
              earliestNs: times[0] ?? null,
              latestNs: times.at(-1) ?? null,
            };
            return { number, protocol, source, sourcePort, destination, destinationPort, ...totals };
          },
        );
        const orders = {
          number: [1, (it) => it.number],
          packets: [-1, (it) => it.packetCount],
          bytes: [-1, (it) => it.bytes],
          duration: [-1, (it) => it.latestNs === null ? null : it.latestNs - it.earliestNs],
          earliest: [1, (it) => it.earliestNs],
          latest: [1, (it) => it.latestNs],
        };
        for (const [sort, [sign, of]] of Object.entries(orders)) {
          const sorted = want.toSorted((a, b) => (reverse ? -sign : sign) * compare(of(a), of(b)));
          assert.deepEqual(await all(flows(capture, { ...query, sort, reverse })), sorted);
        }

        let totals;
        const got = await all(endpoints(capture, { ...query, onTotals: (it) => totals = it }));
        assert.deepEqual(
          new Set(got.map((it) => it.address)),
          new Set(withIp.flatMap((it) => [it.source, it.destination])),
        );
        assert.deepEqual([totals.endpointCount, totals.nonIpPackets + totals.shortPackets], [
          got.length,
          packets.length - withIp.length,
        ]);
        for (const { address, ...counts } of got) {
          const [sent, received] = ["source", "destination"].map((end) => withIp.filter((it) => it[end] === address));
          assert.deepEqual(Object.values(counts), [sent.length, bytesOf(sent), received.length, bytesOf(received)]);
        }
        const sizes = got.map((it) => it.sentBytes + it.receivedBytes);
        assert.deepEqual(sizes, sizes.toSorted((a, b) => b - a));
      },
    ),
    seeded(20),
  );
});

Deno.test("a deep flow is that of the innermost header, and has its later fragments", async () => {
  const udp = (body, fragment) => ipv4(17, "10.0.0.1", "10.0.0.2", body, { fragment });
  const [first, later] = [udp(join(ports(7, 9).subarray(0, 8), payload(8)), 0x2000), udp(payload(16), 2)];
  const packets = [
    later,
    first,
    ipv4(4, "1.1.1.1", "2.2.2.2", udp(ports(7, 9))),
    ipv4(1, "3.3.3.3", "4.4.4.4", hex("0800 0000 00000000")),
  ];
  const bytes = join(le.pcapHeader({ link: 101 }), packets.map((data) => le.record(T0, 0, data)));
  const brief = async (capture, query) =>
    (await all(flows(capture, { deep: true, ...query }))).map((it) => [it.number, it.sourcePort, it.packetCount]);
  await using capture = await open(bytes);
  await using stream = await open(trickle(bytes, 50));
  for (const input of [capture, stream]) assert.deepEqual(await brief(input), [[1, 7, 3], [4, null, 1]]);
  assert.deepEqual(await numbers(capture.packets({ flow: 1, deep: true })), [1, 2, 3]);
  assert.deepEqual(await brief(capture, { to: 1 }), [[1, 7, 1]]);
  const addresses = async (deep) =>
    (await all(endpoints(capture, { deep, sort: "address", limit: 2 }))).map((it) => it.address);
  assert.deepEqual([await addresses(false), await addresses(true)], [["1.1.1.1", "2.2.2.2"], ["3.3.3.3", "4.4.4.4"]]);
  await fails(() => all(endpoints(capture, { sort: "size" })), "INVALID_ARGUMENT", /sort endpoints by "size"/);
});

Deno.test("more addresses than fit in memory are summed exactly, and a signal stops the work", async () => {
  const record = le.record(T0, 0, ipv4(6, "10.0.0.0", "9.0.0.0", ports(1, 2))), count = 70_000;
  const bytes = new Uint8Array(24 + record.length * count * 2);
  bytes.set(le.pcapHeader({ link: 101 }));
  for (const at of range(0, count * 2 - 1)) {
    bytes.set(record, 24 + at * record.length);
    new DataView(bytes.buffer).setUint32(24 + at * record.length + 28, 0x0a000000 + at % count);
  }
  await using capture = await open(bytes);
  const [top, ...rest] = await all(endpoints(capture));
  assert.deepEqual([top.address, top.receivedPackets, rest.length, rest.at(-1).address], [
    "9.0.0.0",
    count * 2,
    count,
    "10.1.17.111",
  ]);
  assert.ok(rest.every((it) => it.sentPackets === 2));
  for (const list of [endpoints, flows]) {
    const stop = new AbortController();
    const onTotals = () => stop.abort(new Error("enough"));
    await assert.rejects(list(capture, { since: 0n, signal: stop.signal, onTotals }).next(), /enough/);
  }
});

Deno.test("endpoints agrees with tshark", needs("tshark"), async () => {
  using temp = scratch();
  const pairs = range(1, 30).map((at) =>
    at % 3 ? ipv6(6, at % 4 + 1, at % 5 + 1, ports(1, 2)) : ipv4(6, `10.0.0.${at % 4}`, "10.0.0.1", ports(1, 2))
  );
  const mixed = temp.file(
    "mixed",
    join(be.pcapHeader({ link: 101 }), pairs.map((data, at) => be.record(T0, 0, data, data.length + at))),
  );
  for (const path of [sample, mixed]) {
    const { lines } = await must("tshark", ["-nq", "-r", path, "-z", "endpoints,ip", "-z", "endpoints,ipv6"]);
    const theirs = lines.map((line) => line.trim().split(/\s+/)).filter(([address]) => /^[\da-f:.]+$/.test(address));
    const ours = await must("capseek", ["endpoints", path, "--csv", "--no-index"]);
    assert.equal(ours.lines[0], "address,sentPackets,sentBytes,receivedPackets,receivedBytes");
    assert.deepEqual(ours.lines.slice(1).sort(), theirs.map((row) => [row[0], ...row.slice(3, 7)].join()).sort());
    assert.match(ours.err, /0 packets without a decoded IP address/);
  }
});
