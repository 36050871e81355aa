import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { networkInterfaces } from "node:os";
import { compileFilter, findDefaultDevice, findDevices, findNetwork, open, openLive, optionValue } from "capseek";
import { be, join, parts, payload, T0, T0_NS } from "testing/bytes.ts";
import { canCapture, hasLibpcap, loopback, talker } from "testing/loopback.ts";
import * as support from "testing/support.ts";
import { loadLibpcap } from "../../libpcap/binding.ts";
import { listDevices } from "../../libpcap/devices.ts";

const { refused, essence, fails, must, needs, numbers, packetsIn, range, sample, scratch, startCli, until, written } =
  support;
const textOf = (packet) => new TextDecoder().decode(packet.data.subarray(42));

Deno.test("two captured runs of datagrams are all there, in two sections", needs(canCapture, "tshark"), async () => {
  using temp = scratch();
  await using udp = await talker();
  const path = temp.path("a.pcapng");
  const texts = range(1, 100).map((number) => `datagram ${number}`);
  const start = async (...flags) => {
    const child = startCli(["capture", "-i", loopback, "--filter", udp.filter, "-o", path, ...flags]);
    await until(() => child.err.includes("Capturing on"));
    return child;
  };
  await using other = await talker();

  const first = await start("--count", "60");
  const following = startCli(["packets", path, "--follow", "--count", "100", "--json"]);
  await udp.send(...texts.slice(0, 30));
  await other.send("not wanted");
  await until(() => following.out.includes('"number":30,'));
  await udp.send(...texts.slice(30, 60));
  assert.equal(await first.end(), 0);

  const second = await start("--append");
  await udp.send(...texts.slice(60));
  assert.equal(await second.end("SIGINT"), 0);
  assert.match(second.out, /Captured 40 packets .*, 0 dropped/);
  assert.deepEqual([await following.end(), following.err], [0, ""]);

  const fields = ["frame.section_number", "frame.interface_name", "udp.payload"];
  assert.deepEqual(
    await support.tshark(path, fields),
    texts.map((text, at) => [at < 60 ? "1" : "2", loopback, Buffer.from(text).toString("hex")]),
  );
  const blocks = await support.blocksIn(path);
  assert.deepEqual(optionValue(blocks[1].options, "filter"), { expression: udp.filter });
  const counters = ["delivered", "osDropped"].map((name) => optionValue(blocks.at(-1).options, name));
  assert.deepEqual(counters, [40n, 0n]);
  assert.ok(optionValue(blocks.at(-1).options, "received") >= 40n);
  assert.match(
    (await must("capseek", ["verify", path])).out,
    /^No damage: 106 blocks and 100 packets are whole; in time order\n$/,
  );
});

Deno.test(
  "capture stops after --duration, and fails clearly without touching OUT",
  needs(canCapture, "setpriv"),
  async () => {
    using temp = scratch();
    await using udp = await talker();
    const args = ["capture", "-i", loopback, "--filter", udp.filter, "--duration", "50ms", "-o", temp.path("a")];
    const wrapper = ["setpriv", "--bounding-set=-net_raw,-net_admin"];
    assert.match(
      (await refused(args, { wrapper })).err,
      /^capseek: Cannot capture on .*permission denied.*CAP_NET_RAW\n$/,
    );
    assert.match((await refused(args.with(2, "no-such-0"))).err, /no such device/);
    assert.match((await refused(args.with(4, "udp port"))).err, /syntax error/);
    assert.deepEqual(temp.list(), []);
    assert.match((await must("capseek", args)).out, /Captured 0 packets/);
    assert.match((await refused(args)).err, /already exists; --force/);
  },
);

Deno.test("the device list agrees with tcpdump -D and the system", needs(hasLibpcap, "tcpdump"), async () => {
  const theirs = (await must("tcpdump", ["-D"])).lines.map((line) => {
    const [, name, description = null, flags] = /^\d+\.(\S+)(?: \((.*)\))? \[(.*)\]/.exec(line);
    return [name, description, ...["Up", "Running", "Loopback"].map((flag) => flags.includes(flag))];
  });
  const ours = (await must("capseek", ["devices", "--json"])).json();
  assert.deepEqual(ours.map((it) => [it.name, it.description, it.up, it.running, it.loopback]), theirs);
  for (const [name, addresses] of Object.entries(networkInterfaces())) {
    const brief = (list) => list.map(({ address, netmask }) => `${address}/${netmask}`).sort();
    assert.deepEqual(brief(ours.find((device) => device.name === name).addresses), brief(addresses));
  }
  assert.match((await must("capseek", ["devices"])).out, /loopback.*\n +127\.0\.0\.1 +netmask 255\.0\.0\.0/);
});

Deno.test("having no devices is a success", () => {
  assert.deepEqual(listDevices({ koffi: { struct() {} }, call: () => 0 }), []);
});

/** A row's check that needs a live capture: it gets the capture, and a way to send what the filter takes. */
const live = (work, options) =>
  Object.assign(async () => {
    await using udp = await talker();
    await using capture = await openLive(loopback, { filter: udp.filter, ...options });
    await work(capture, udp.send);
  }, { need: canCapture });
const linked = (work) => Object.assign(work, { need: hasLibpcap });
const first = async (capture) => (await capture[Symbol.asyncIterator]().next()).value;
const pcap = parts(be, "pcap", 3).bytes;
const section = (work) => async () => {
  await using capture = await open(pcap);
  work(await capture.nextSection());
};
const dump = (work) =>
  written(async (writer) => {
    const out = await writer.createSection();
    await out.addInterface({ linkType: 1, ticksPerSecond: 1_000_000n });
    await work(out, writer);
  }, { format: "pcap", byteOrder: "big" });

const rows = {
  pcap_open_live: live(async (capture, send) => {
    const before = BigInt(Date.now()) * 1_000_000n;
    await send("x".repeat(100));
    const packet = await first(capture);
    assert.deepEqual([packet.number, packet.capturedLength, packet.originalLength], [1, 64, 142]);
    assert.ok(packet.timestampNs >= before && packet.interface.ticksPerSecond === 10n ** 9n);
  }, { snapLength: 64, timeout: 0, promiscuous: false }),
  pcap_create: live(async (capture, send) => (await send("a"), assert.equal(textOf(await first(capture)), "a")), {
    bufferSize: 2 ** 21,
  }),
  pcap_open_offline: async () => assert.equal((await packetsIn(Deno.openSync(sample).readable)).length, 112),
  pcap_open_dead: linked(() => fails(compileFilter("ether broadcast", { linkType: 101 }), "INVALID_ARGUMENT")),
  pcap_compile: linked(async () => {
    const filter = await compileFilter("len > 9", { linkType: 1 });
    assert.deepEqual([filter.matches(payload(9)), filter.matches(payload(9), 10)], [false, true]);
  }),
  pcap_setfilter: linked(async () => assert.equal((await packetsIn(sample, { filter: "udp" })).length, 20)),
  pcap_freecode: linked(async () => {
    const { program } = await compileFilter("", { linkType: 1 });
    assert.deepEqual(structuredClone(program), [{ code: 6, jt: 0, jf: 0, k: 262144 }]);
  }),
  // The datagrams are sent by a timer, which could not fire if the loop blocked.
  pcap_loop: live(async (capture, send) => {
    setTimeout(() => send("a", "b", "c").then(() => capture.stop()), 20);
    assert.deepEqual((await Array.fromAsync(capture)).map(textOf), ["a", "b", "c"]);
  }),
  pcap_dispatch: live(async (capture, send) => {
    await send("a", "b");
    capture.stop();
    assert.deepEqual(await numbers((await Array.fromAsync(capture.batches())).flat()), [1, 2]);
  }),
  pcap_next: live(async (capture, send) => (await send("a"), assert.equal(textOf(await first(capture)), "a"))),
  pcap_dump_open: async () => assert.deepEqual(await dump(() => {}), be.pcapHeader()),
  async pcap_dump() {
    const packets = await packetsIn(pcap);
    const copy = await dump((out) => Promise.all(packets.map((packet) => out.writePacket(packet))));
    assert.deepEqual((await packetsIn(copy)).map(essence), packets.map(essence));
  },
  async pcap_dump_close() {
    const bytes = await dump((
      out,
      writer,
    ) => (out.writePacket({ timestampNs: T0_NS, data: payload(1) }), writer.close()));
    assert.deepEqual(bytes, join(be.pcapHeader(), be.record(T0, 0, payload(1))));
  },
  pcap_findalldevs: linked(async () => assert.ok((await findDevices()).some((device) => device.loopback && device.up))),
  pcap_freealldevs: linked(async () => {
    const libpcap = await loadLibpcap();
    const lists = { findAllDevices: [], freeAllDevices: [] };
    const call = (name, ...args) => {
      const result = libpcap.call(name, ...args);
      lists[name].push([args[0]].flat()[0]);
      return result;
    };
    listDevices({ ...libpcap, call });
    assert.ok(lists.findAllDevices[0]);
    assert.deepEqual(lists.freeAllDevices, lists.findAllDevices);
  }),
  pcap_lookupdev: Object.assign(async () => {
    const [, first] = /^1\.(\S+)/.exec((await support.must("tcpdump", ["-D"])).out);
    assert.equal((await findDefaultDevice()).name, first);
  }, { need: hasLibpcap && support.has("tcpdump") }),
  pcap_lookupnet: linked(async () => {
    assert.deepEqual(await findNetwork(loopback), { network: "127.0.0.0", netmask: "255.0.0.0" });
    await fails(findNetwork("no-such-0"), "NOT_FOUND");
  }),
  pcap_datalink: live((capture) => assert.equal(capture.interface.linkType, Deno.build.os === "linux" ? 1 : 0)),
  pcap_snapshot: live((capture) => assert.equal(capture.interface.snapLength, 99), { snapLength: 99 }),
  pcap_is_swapped: section(({ byteOrder }) => assert.equal(byteOrder, "big")),
  pcap_major_version: section(({ header }) => assert.deepEqual([header.majorVersion, header.minorVersion], [2, 4])),
  pcap_stats: live(async (capture, send) => {
    await send("a", "b", "c");
    await first(capture);
    await capture.close();
    assert.ok(capture.statistics().received >= 3 && capture.statistics().dropped === 0);
  }),
  async pcap_file() {
    const file = Deno.openSync(sample);
    await using capture = await open(file);
    assert.equal((await capture.summary()).length, file.statSync().size);
  },
  pcap_geterr: linked(() => fails(compileFilter("port", { linkType: 1 }), "INVALID_ARGUMENT", /syntax error/)),
  pcap_strerror: async () => assert.equal((await fails(open(`${sample}.none`), "NOT_FOUND")).cause.code, "ENOENT"),
  pcap_close: live(async (capture) => {
    const waiting = first(capture);
    await capture.close();
    assert.equal(await waiting, undefined);
  }),
};

support.testRows("libpcap", rows, (name) => needs(rows[name]?.need ?? true));
