import assert from "node:assert/strict";
import * as fc from "fast-check";
import { indexFlows, MemoryFile, open } from "capseek";
import { be, hex, join, le, payload, T0, T0_NS, text } from "testing/bytes.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import { CountingFile, range, readAll, root, rounds, scratch, trickle } from "testing/support.ts";
import { Random } from "../../../tools/random.ts";

const host = (last) => `10.0.0.${last}`;

/** A fragment of a UDP datagram in three parts. */
function fragment(part, { id, from, to, port }) {
  const body = part === 0 ? join(ports(port, 9).subarray(0, 8), payload(8)) : payload(16);
  const packet = ipv4(17, host(from), host(to), body, { fragment: part * 2 + (part < 2 ? 0x2000 : 0) });
  packet.set(be.u16(id), 4);
  return ethernet(0x0800, packet);
}

/** Traffic of every kind, and for each packet the headers that a plain and a deep selection should see. */
function traffic(count) {
  const random = new Random(7);
  const ends = () => ({ from: 1 + random.below(6), to: 7 + random.below(3), port: 100 + random.below(4) });
  const udp = ({ from, to, port }, data = payload(4)) => ipv4(17, host(from), host(to), join(ports(port, 9), data));
  const packets = [];
  for (let id = 1; packets.length < count; id++) {
    const [outer, inner] = [ends(), ends()];
    // Long runs of plain packets between two hosts give the flow index runs to rule out.
    const kind = Math.floor(packets.length / 1500) % 2 === 0 ? random.below(40) : "quiet";
    const bare = { ...outer, port: undefined };
    const add = (data, plain, deep = plain) => packets.push({ data, plain, deep });
    if (kind === "quiet") {
      const quiet = { from: 20, to: 21, port: 200 };
      if (id % 300 === 0) {
        add(ethernet(0x0800, ipv4(4, host(20), host(21), udp(quiet))), [{ ...quiet, port: undefined }], [quiet]);
      } else add(ethernet(0x0800, udp(quiet)), [quiet]);
    } else if (kind === 0) {
      add(ethernet(0x0800, ipv4(4, host(outer.from), host(outer.to), udp(inner))), [bare], [bare, inner]);
    } else if (kind === 1) {
      const error = join(hex("0303 0000 00000000"), udp(inner).subarray(0, 28));
      add(ethernet(0x0800, ipv4(1, host(outer.from), host(outer.to), error)), [bare], [bare, inner]);
    } else if (kind === 2) {
      for (const part of [0, 1, 2]) {
        const data = fragment(part, { ...outer, id });
        packets.splice(Math.max(0, packets.length - random.below(3) * 40), 0, {
          data,
          plain: [part ? bare : outer],
          deep: [outer],
        });
      }
    } else if (kind === 3) add(ethernet(0x0800, udp(outer).subarray(0, 12)), []);
    else add(ethernet(0x0800, udp(outer, text(kind === 4 ? "a Needle" : "hay"))), [outer]);
  }
  return packets.map((packet, at) => ({ ...packet, number: at + 1, ms: at }));
}

const captureOf = (packets) =>
  join(le.shb(), le.idb(), packets.map(({ data, ms }) => le.epb(T0 * 1e6 + ms * 1000, data)));
const model = traffic(7000);
const bytes = captureOf(model);

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const number = fc.integer({ min: 1, max: 7100 });
const lists = (item) => fc.array(fc.array(item, { minLength: 1, maxLength: 2 }), { minLength: 1, maxLength: 2 });
const selections = fc.record({
  hosts: maybe(lists(fc.integer({ min: 1, max: 10 }))),
  ports: maybe(lists(fc.integer({ min: 100, max: 104 }))),
  deep: fc.boolean(),
  ranges: maybe(fc.array(fc.tuple(number, fc.nat(2500)), { minLength: 1, maxLength: 3 })),
  since: maybe(number),
  until: maybe(number),
  last: fc.option(fc.nat(30), { nil: undefined, freq: 2 }),
}).map((it) => ({ ...it, contains: it.since % 3 === 0 ? "needle" : undefined }));

function expected({ hosts = [], ports = [], deep, ranges, since = 0, until = Infinity, contains, last }) {
  const found = model.filter((packet) => {
    const headers = deep ? packet.deep : packet.plain;
    return hosts.every((any) => headers.some(({ from, to }) => any.includes(from) || any.includes(to))) &&
      ports.every((any) => headers.some(({ port }) => any.includes(port))) &&
      (ranges?.some(([from, more]) => packet.number >= from && packet.number <= from + more) ?? true) &&
      packet.ms >= since && packet.ms < until &&
      (!contains || new TextDecoder().decode(packet.data).includes("Needle"));
  }).map((packet) => packet.number);
  return last === undefined ? found : found.slice(Math.max(0, found.length - last));
}

function queryOf({ hosts, ports, deep, ranges, since, until, contains, last }) {
  const ns = (ms) => ms === undefined ? ms : T0_NS + BigInt(ms) * 1_000_000n;
  return {
    ...{ deep, contains, last, ignoreCase: true, since: ns(since), until: ns(until) },
    host: hosts && { all: hosts.map((any) => any.map(host).join()) },
    port: ports && { all: ports },
    packets: ranges?.map(([from, more]) => ({ from, to: from + more })),
  };
}

Deno.test("every selection gives the same packets and counts, with and without indexes, in both directions", async () => {
  using temp = scratch();
  const index = temp.path("index");
  const path = temp.file("a", bytes);
  {
    await using capture = await open(path, { index });
    await indexFlows(capture);
  }
  await fc.assert(
    fc.asyncProperty(selections, async (selection) => {
      const query = queryOf(selection);
      const ways = [[bytes, {}], [bytes, { reverse: true }], [trickle(bytes, 30_000), {}], [path, {}, { index }], [
        path,
        { reverse: true },
        { index },
      ]];
      const said = new Set();
      for (const [input, walk, options] of ways) {
        const { packets, warnings, error } = await readAll(input, { ...query, ...walk }, options);
        assert.ifError(error);
        const numbers = packets.map((packet) => packet.number);
        assert.equal(String(walk.reverse ? numbers.reverse() : numbers), String(expected(selection)));
        assert.equal(warnings.some(({ code }) => code === "NO_MATCH"), numbers.length === 0);
        said.add(warnings.find(({ code }) => code === "NOT_EXAMINED")?.message);
      }
      assert.equal(said.size, 1, [...said].join("\n"));
    }),
    { seed: 13, numRuns: rounds(60) },
  );
});

Deno.test("what was passed over is counted by cause, without reading the runs that the flow index rules out", async () => {
  const file = new CountingFile(bytes);
  const said = [];
  await using capture = await open(file, { onWarning: ({ message }) => said.push(message) });
  await indexFlows(capture);
  const cost = await file.cost(() => Array.fromAsync(capture.packets({ port: 5 })));
  assert.ok(cost < 1000, `${cost} of ${bytes.length} bytes`);
  const count = (test) => model.filter(test).length;
  const fragments = count(({ data }) => data.length > 30 && data[21] > 0);
  const short = count(({ plain }) => plain.length === 0);
  assert.match(
    said[0],
    new RegExp(`: ${fragments} with a later fragment.*--deep.*; ${short} cut short`),
  );
  assert.equal(said[1], `No packet matches: port 5. The capture has ${model.length} packets`);
});

Deno.test("a deep flow is that of the innermost header, and has every fragment however far apart", async () => {
  const datagram = { id: 5, from: 1, to: 2, port: 100 };
  const reused = { ...datagram, port: 101 };
  const filler = range(1, 3000).map(() => ethernet(0x0800, ipv4(6, host(3), host(4), ports(1, 2))));
  const tunnelled = ethernet(0x0800, ipv4(4, host(8), host(9), ipv4(17, host(2), host(1), ports(9, 100))));
  const frames = [fragment(2, datagram), ...filler, fragment(0, datagram), fragment(1, datagram), tunnelled];
  frames.push(...[1, 0, 2].map((part) => fragment(part, reused)), fragment(1, { ...datagram, id: 6 }));
  const input = captureOf(frames.map((data, ms) => ({ data, ms })));
  for (const indexed of [false, true]) {
    const said = [];
    await using capture = await open(new MemoryFile(input), { onWarning: ({ message }) => said.push(message) });
    if (indexed) await indexFlows(capture);
    const numbers = async (query) =>
      (await Array.fromAsync(capture.packets({ ...query, deep: true }))).map((it) => it.number);
    for (const flow of [1, 3002, 3004]) assert.deepEqual(await numbers({ flow }), [1, 3002, 3003, 3004]);
    assert.deepEqual(await numbers({ port: 101, reverse: true }), [3007, 3006, 3005]);
    assert.deepEqual(await numbers({ port: 100, to: 1 }), [1]);
    assert.match(said[0], /1 with a later fragment whose first is missing/);
  }
});

Deno.test("a flow index of version 0.1.0 is replaced when it is first used, so it hides no packet", async () => {
  using temp = scratch();
  const [path] = ["v1.pcapng", "v1.pcapng.capseek"].map((name) =>
    temp.file(name, Deno.readFileSync(`${root}testdata/stored/${name}`))
  );
  await using capture = await open(new MemoryFile(Deno.readFileSync(path)), { index: `${path}.capseek` });
  assert.deepEqual(await capture.buildIndex(), { path: `${path}.capseek`, scannedBytes: 0, hasFlows: true });
  const { packets } = await readAll(Deno.readFileSync(path), { host: "127.0.0.1" });
  assert.equal((await Array.fromAsync(capture.packets({ host: "127.0.0.1" }))).length, packets.length);
  assert.ok(packets.length > 0 && Deno.readTextFileSync(`${path}.capseek`).includes("flow_segments_2"));
});
