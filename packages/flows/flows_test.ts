import assert from "node:assert/strict";
import * as fc from "fast-check";
import { RUN_BYTES } from "@capseek/codec";
import { append, flows, indexFlows, open, slice } from "capseek";
import { be, join, le, payload, T0, T0_NS } from "testing/bytes.ts";
import { seeded } from "testing/models.ts";
import { ipv4, ipv6, ports } from "testing/packets.ts";
import * as support from "testing/support.ts";

const { cli, CountingFile, must, needs, numbers, packetsIn, range, refused, sample, scratch, trickle, tshark } =
  support;

/** Conversation `id`: few hosts and ports, so that selections overlap. Every fifth is IPv6, every seventh ICMP. */
function conversation(id, back) {
  const ends = [[id % 6, 1000 + id], [10 + id % 4, 80 + id % 3]];
  const [[a, aPort], [b, bPort]] = back ? ends.reverse() : ends;
  const protocol = id % 7 === 0 ? 1 : id % 2 ? 6 : 17;
  const body = ports(aPort, bPort);
  const data = id % 5 === 0 ? ipv6(protocol, a, b, body) : ipv4(protocol, `10.0.${a}.1`, `10.0.${b}.1`, body);
  const hosts = [a, b].map((host) => id % 5 === 0 ? `2001:db8::${host ? host.toString(16) : ""}` : `10.0.${host}.1`);
  const used = protocol === 1 ? [] : [aPort, bPort];
  return { data, hosts, ports: used, key: [protocol, hosts.toSorted(), used.toSorted()].join() };
}

Deno.test("indexed and scanned selections give what a filter on an array gives", async () => {
  const burst = fc.tuple(fc.nat(40), fc.boolean(), fc.constantFrom(1, 1, 2, 700), fc.nat(9));
  const queries = fc.record({
    host: fc.constantFrom("10.0.1.1", "10.0.12.1", "2001:db8::a", "10.0.0.0/22", "::/0", "9.9.9.9"),
    port: fc.constantFrom(80, 81, 1003, 1011, 7),
    flow: fc.nat(9999),
    from: fc.integer({ min: 1, max: 2500 }),
    since: fc.nat(3000).map((ms) => T0_NS + BigInt(ms) * 1_000_000n),
    reverse: fc.boolean(),
  }).chain(({ reverse, ...all }) =>
    fc.subarray(Object.entries(all), { minLength: 1, maxLength: 3 }).map((some) => ({
      ...Object.fromEntries(some),
      reverse,
    }))
  );
  const inHost = (host, it) =>
    host === "::/0" ? it.includes(":") : host.includes("/") ? /^10\.0\.[0-3]\./.test(it) : it === host;
  await fc.assert(
    fc.asyncProperty(
      fc.array(burst, { minLength: 5, maxLength: 25 }),
      fc.array(queries, { minLength: 8 }),
      async (bursts, list) => {
        const model = [];
        let b = le;
        const bytes = join(
          le.shb(),
          le.idb(101),
          bursts.map(([id, back, count, extra]) => {
            const made = conversation(id, back);
            const ms = model.length * 7 % 3000;
            const packet = b.epb(T0 * 1e6 + ms * 1000, made.data);
            for (let done = 0; done < count; done++) {
              model.push({ ...made, number: model.length + 1, ns: T0_NS + BigInt(ms) * 1_000_000n });
            }
            return [Array(count).fill(packet), extra > 1 ? [] : [(b = extra ? be : le).shb(), b.idb(101)]];
          }),
        );
        await using indexed = await open(bytes);
        await using scanned = await open(bytes);
        await indexFlows(indexed);
        for (const given of list) {
          const query = given.flow === undefined ? given : { ...given, flow: given.flow % model.length + 1 };
          const { host, port, flow, from = 1, since = 0n, reverse } = query;
          const want = await numbers(
            model.filter((it) =>
              it.number >= from && it.ns >= since && (!host || it.hosts.some((address) => inHost(host, address))) &&
              (!port || it.ports.includes(port)) && (!flow || it.key === model[flow - 1].key)
            ),
          );
          if (reverse) want.reverse();
          for (const capture of [indexed, scanned]) assert.deepEqual(await numbers(capture.packets(query)), want);
        }
        const totals = [...Map.groupBy(model, ({ key }) => key).values()];
        assert.deepEqual(
          (await Array.fromAsync(flows(indexed))).map((
            it,
          ) => [it.number, it.source, it.packetCount, it.bytes, it.latestNs]),
          totals.map((
            all,
          ) => [
            all[0].number,
            all[0].hosts[0],
            all.length,
            all.length * all[0].data.length,
            all.reduce((max, { ns }) => ns > max ? ns : max, 0n),
          ]),
        );
      },
    ),
    seeded(support.rounds(40)),
  );
});

Deno.test("with the flow index only the runs that can match are read, also after an append", async () => {
  const packet = (id) => le.epb(id, join(conversation(id).data, payload(900)));
  const head = join(le.shb(), le.idb(101));
  const filler = join(Array(3000).fill(packet(2)));
  const file = new CountingFile(join(head, filler, packet(3), filler));
  using temp = scratch();
  const index = temp.path("index");
  for (const want of [[3001], [3001, 6002]]) {
    await using capture = await open(file, { index });
    if (want.length === 1) await indexFlows(capture);
    for (const query of [{ port: 1003 }, { flow: 3001, reverse: true }, { host: "10.0.3.1" }]) {
      const cost = await file.cost(async () => assert.deepEqual((await numbers(capture.packets(query))).sort(), want));
      assert.ok(cost <= (query.flow ? 2 : 1) * RUN_BYTES + 30_000, `${cost}`);
    }
    assert.equal(await file.cost(() => numbers(capture.packets({ port: 9 }))), 0);
    await append(file, [join(head, packet(3))], { index });
  }
});

/** Enough flows for three segments, with a packet that is not IP after every thousand. */
function manyFlows() {
  const template = le.record(T0, 0, ipv4(6, "10.0.0.1", "10.0.0.2", ports(9, 0)));
  const probe = (at) => template.with(35, 2 + (at >> 16)).with(38, at >> 8).with(39, at);
  const records = range(0, 69_999).map((at) => at % 1000 === 999 ? le.record(T0, 0, new Uint8Array(30)) : probe(at));
  return join(le.pcapHeader({ link: 101 }), records);
}

/** Checks the flow index of `manyFlows`: complete, and with no packet counted twice. */
async function checkManyFlows(capture) {
  assert.partialDeepStrictEqual(await indexFlows(capture), { hasFlows: true, nonIpPackets: 70, shortPackets: 0 });
  let totals;
  const [top] = await Array.fromAsync(flows(capture, { sort: "packets", limit: 1, onTotals: (it) => totals = it }));
  assert.deepEqual([top.packetCount, totals.flowCount], [1, 69_930]);
  assert.deepEqual(await numbers(capture.packets({ port: 100 })), [101, 65_637]);
  for (const flow of [1, 40_001, 69_999]) {
    for (const reverse of [false, true]) assert.deepEqual(await numbers(capture.packets({ flow, reverse })), [flow]);
  }
}

Deno.test("a new index and its flow index take one pass over the capture", async () => {
  const bytes = manyFlows();
  const plain = new CountingFile(bytes);
  await using unflowed = await open(plain);
  const onePass = await plain.cost(() => unflowed.buildIndex());
  for (const build of [indexFlows, (capture) => Array.fromAsync(flows(capture, { limit: 1 }))]) {
    const file = new CountingFile(bytes);
    await using capture = await open(file);
    const cost = await file.cost(() => build(capture));
    assert.ok(cost < onePass + 100_000, `${cost} against ${onePass}`);
    await checkManyFlows(capture);
    assert.partialDeepStrictEqual(await indexFlows(capture, { rebuild: true }), {
      scannedBytes: bytes.length,
      nonIpPackets: 70,
    });
  }
  await checkManyFlows(unflowed);
});

Deno.test("an interrupted flow index is completed, wherever it stopped", async () => {
  using temp = scratch();
  const bytes = manyFlows();
  for (const share of [0.1, 0.6, 0.99]) {
    const index = temp.path(`index-${share}`);
    const abort = new AbortController();
    const onProgress = (progress) => progress.bytes > bytes.length * share && abort.abort();
    await using first = await open(bytes, { index, onProgress });
    await assert.rejects(indexFlows(first, { signal: abort.signal }), { name: "AbortError" });
    await using second = await open(bytes, { index });
    await checkManyFlows(second);
  }
});

Deno.test("the flow index comes out whole when another reader takes over the index in mid-pass", async () => {
  using temp = scratch();
  const bytes = manyFlows();
  const rivals = [indexFlows, (it) => it.buildIndex(), (it) => it.buildIndex({ rebuild: true })];
  for (const [at, rival] of rivals.entries()) {
    const index = temp.path(`index-${at}`);
    await using other = await open(bytes, { index });
    const file = new CountingFile(bytes);
    const read = file.read.bind(file);
    let interrupted = false;
    file.read = async (buffer) => {
      if (!interrupted && file.bytesRead > bytes.length * 0.7) interrupted = await rival(other);
      return read(buffer);
    };
    await using capture = await open(file, { index });
    await checkManyFlows(capture);
    assert.ok(interrupted);
  }
});

Deno.test("a port scan spreads over several segments, and its flows still join up", async () => {
  const probe = (at) => le.record(T0, 0, ipv4(6, "10.0.0.1", `10.0.0.${2 + (at >> 16)}`, ports(9, at & 0xffff)));
  const template = probe(0);
  const records = range(0, 69_999).map((at) => template.with(35, 2 + (at >> 16)).with(38, at >> 8).with(39, at));
  await using capture = await open(join(le.pcapHeader({ link: 101 }), records, template));
  let totals;
  const [top] = await Array.fromAsync(flows(capture, { sort: "packets", limit: 1, onTotals: (it) => totals = it }));
  assert.deepEqual([top.number, top.packetCount, totals.flowCount], [1, 2, 70_000]);
  assert.deepEqual(await numbers(capture.packets({ flow: 1, reverse: true })), [70_001, 1]);
  assert.deepEqual(await numbers(capture.packets({ port: 100 })), [101, 65_637]);
});

Deno.test("short and unknown packets are counted, and wrong selections refused", async () => {
  using temp = scratch();
  const { data } = conversation(1);
  const bytes = join(
    le.shb(),
    le.idb(101),
    [data, data.subarray(0, 22), data.subarray(0, 9), payload(30)].map((it) => le.epb(1, it)),
  );
  const path = temp.file("a", bytes);
  assert.match((await must("capseek", ["index", path, "--flows"])).out, /1 packet without decoded IP, 2 too short/);
  assert.match(
    (await must("capseek", ["flows", "-"], { input: bytes })).err,
    /2 flows; 1 packet without decoded IP, 2 too short/,
  );
  assert.deepEqual(await numbers(await packetsIn(path, { host: "10.0.1.1" })), [1, 2]);
  assert.match((await support.readAll(bytes, { flow: 4 })).error.message, /no IP conversation/);
  assert.match((await refused(["packets", path, "--flow", "9"])).err, /no such packet/);
  assert.match(
    (await refused(["packets", "-", "--flow", "9"], { input: bytes })).err,
    /^capseek: Cannot find flow 9: there is no such packet/,
  );
  for (const host of ["example.test", "10.0.0.0/33"]) {
    assert.equal((await cli(["packets", path, "--host", host])).code, 2);
  }
});

Deno.test("flows sorts and limits, and its number selects the conversation without libpcap", async () => {
  const env = { CAPSEEK_LIBPCAP: "missing" };
  const [top, ...more] =
    (await must("capseek", ["flows", sample, "--sort", "packets", "--count", "2", "--json"], { env })).json();
  assert.partialDeepStrictEqual([top, more.length], [{
    number: 47,
    protocol: "UDP",
    packetCount: 20,
    destinationPort: 48514,
  }, 1]);
  const { bytes } = await must("capseek", ["slice", sample, "--flow", "47", "-o", "-"], { env });
  assert.equal((await packetsIn(bytes)).length, 20);
  assert.deepEqual(
    (await support.edited(slice, trickle(Deno.readFileSync(sample), 99), { flow: 47 })).bytes.length,
    bytes.length,
  );
  assert.match(
    (await must("capseek", ["packets", sample, "--host", "::1"], { env })).lines[1],
    /TCP +\[::1\]:\d+ +\[::1\]:48080/,
  );
});

Deno.test(
  "hosts, ports and conversation totals agree with tshark on the real corpus",
  needs("corpus", "tshark"),
  async () => {
    const transports = ["tcp", "udp", "sctp"];
    const fields = [
      "frame.protocols",
      "frame.len",
      "ip.src",
      "ip.dst",
      "ipv6.src",
      "ipv6.dst",
      ...transports.flatMap((it) => [`${it}.srcport`, `${it}.dstport`]),
    ];
    const whole = ["-o", "ip.defragment:FALSE", "-o", "ipv6.defragment:FALSE"];
    let compared = 0;
    for (const path of support.corpusFiles("real")) {
      const rows = (await tshark(path, fields, "-E", "occurrence=f", ...whole)).map(([layers, length, ...rest], at) => {
        const [, ip, next] = /:(ip|ipv6)(?::ipv6\.\w+)*(?::(\w+))?(?::|$)/.exec(`:${layers}`) ?? [];
        const transport = transports.indexOf(next);
        const pair = (position) => rest.slice(position * 2, position * 2 + 2);
        const hosts = ip ? pair(ip === "ip" ? 0 : 1) : [];
        return {
          number: at + 1,
          length: Number(length),
          next,
          hosts,
          ports: transport < 0 ? [] : pair(2 + transport).map(Number),
        };
      });
      await using capture = await open(path, { index: ":memory:" });
      const ours = (await Array.fromAsync(flows(capture))).filter((flow) => flow.sourcePort !== null);
      const key = (row) => [row.next, row.hosts.map((host, at) => `${host}/${row.ports[at]}`).sort()].join();
      const theirs = [...Map.groupBy(rows.filter((row) => row.ports.length > 0), key).values()];
      assert.deepEqual(
        ours.map((
          it,
        ) => [
          it.number,
          it.protocol.toLowerCase(),
          it.source,
          it.destination,
          it.sourcePort,
          it.destinationPort,
          it.packetCount,
          it.bytes,
        ]),
        theirs.map((
          [first, ...rest],
        ) => [
          first.number,
          first.next,
          ...first.hosts,
          ...first.ports,
          rest.length + 1,
          rest.reduce((sum, it) => sum + it.length, first.length),
        ]),
        path,
      );
      for (const [option, field] of [["host", "hosts"], ["port", "ports"]]) {
        for (const value of new Set(rows.flatMap((row) => row[field]))) {
          const want = await numbers(rows.filter((row) => row[field].includes(value)));
          assert.deepEqual(await numbers(capture.packets({ [option]: value })), want, `${path} ${value}`);
          compared++;
        }
      }
    }
    assert.ok(compared > 300);
  },
);
