import assert from "node:assert/strict";
import * as fc from "fast-check";
import { viewOf } from "@capseek/codec";
import { compileFilter, slice } from "capseek";
import { be, hex, join, le, payload, T0 } from "testing/bytes.ts";
import { hasLibpcap } from "testing/loopback.ts";
import { seeded } from "testing/models.ts";
import * as support from "testing/support.ts";
import { loadLibpcap } from "./binding.ts";
import { translate } from "./bpf.ts";

const { cli, essence, fails, must, needs, numbers, packetsIn, range, readAll, refused, run, sample, scratch } = support;

Deno.test("translate agrees with pcap_offline_filter on random programs and packets", needs(hasLibpcap), async () => {
  const libpcap = await loadLibpcap();
  const word = fc.oneof(
    fc.nat(40),
    fc.nat(40),
    fc.integer({ min: 0, max: 0xffffffff }),
    fc.constantFrom(2 ** 31, 2 ** 32 - 1),
  );
  const withK = (codes, k) => fc.record({ code: fc.constantFrom(...codes), jt: fc.nat(3), jf: fc.nat(3), k });
  const instruction = fc.oneof(
    withK([0x00, 0x01, 0x07, 0x87, 0x80, 0x81, 0x84], word),
    withK([0x20, 0x28, 0x30, 0x40, 0x48, 0x50, 0xb1], fc.oneof({ weight: 9, arbitrary: fc.nat(24) }, word)),
    withK([0x02, 0x03, 0x60, 0x61], fc.nat(3)),
    withK([0x04, 0x14, 0x24, 0x44, 0x54, 0xa4, 0x0c, 0x1c, 0x2c, 0x3c, 0x4c, 0x5c, 0x6c, 0x7c, 0x9c, 0xac], word),
    // C leaves these undefined for a divisor of 0 and a shift of 32 or more, and libpcap never compiles such.
    withK([0x34, 0x94], word.filter(Boolean)),
    withK([0x64, 0x74], fc.nat(31)),
    withK([0x15, 0x25, 0x35, 0x45, 0x1d, 0x2d, 0x3d, 0x4d], word),
    withK([0x05], fc.nat(3)),
  );
  const plain = (code, k = 0) => ({ code, jt: 0, jf: 0, k });
  const [start, end] = [range(0, 3).map((k) => plain(0x02, k)), [
    plain(0x16),
    plain(0x06, 7),
    plain(0x87),
    plain(0x16),
  ]];
  const packets = fc.array(fc.tuple(fc.uint8Array({ maxLength: 64, size: "max" }), word), {
    minLength: 5,
    maxLength: 5,
  });
  const memory = libpcap.koffi.alloc("uint8_t", 512);
  const results = new Set();
  fc.assert(
    fc.property(fc.array(instruction, { minLength: 3, maxLength: 24, size: "max" }), packets, (body, list) => {
      const program = [...start, ...body, ...end];
      const bytes = join(program.map(({ code, jt, jf, k }) => [le.u16(code), Uint8Array.of(jt, jf), le.u32(k)]));
      libpcap.koffi.encode(memory, "uint8_t", bytes, bytes.length);
      const ours = translate(program);
      for (const [data, original] of list) {
        const header = join(new Uint8Array(16), le.u32(data.length), le.u32(original));
        const theirs = libpcap.call(
          "offlineFilter",
          join(le.u64(program.length), le.u64(memory)),
          header,
          join(data, "?"),
        );
        assert.equal(ours(viewOf(join("abc", data, payload(9))), 3, data.length, original), theirs >>> 0);
        results.add(theirs);
      }
    }),
    seeded(3000),
  );
  libpcap.koffi.free(memory);
  assert.ok(results.size > 500, "the programs mostly gave the same result");
});

Deno.test("translate refuses an invalid program", async () => {
  for (const [code, k] of [[0x05, 9], [0x02, 16], [0x38, 0], [0xff, 0], [0x115, 0]]) {
    await fails(
      () => translate([{ code, jt: 0, jf: 0, k }, { code: 6, jt: 0, jf: 0, k: 0 }]),
      "UNSUPPORTED",
      /instruction 0/,
    );
  }
});

// deno-fmt-ignore
const EXPRESSIONS = [
  "tcp", "udp", "icmp", "icmp6", "arp", "ip", "ip6", "tcp port 443", "udp port 53", "portrange 1000-2000",
  "src port 80 or dst port 80", "not tcp and not udp", "net 10.0.0.0/8", "net 192.168.0.0/16 and not port 80",
  "host 127.0.0.1", "net fe80::/10", "ip6 and tcp", "vlan", "vlan and ip", "vlan and vlan", "vlan 100 or tcp", "mpls",
  "pppoes", "tcp[tcpflags] & tcp-syn != 0", "tcp[13] & 0x12 = 0x10", "ip[6:2] & 0x1fff != 0", "ip[8] < 64",
  "tcp[((tcp[12:1] & 0xf0) >> 2):4] = 0x47455420", "ip[2:2] - ((ip[0] & 15) << 2) > 100", "ip[2:2] % 3 = 1",
  "ip[4:2] / ip[8] * 2 ^ 5 > 300", "greater 500", "less 70", "ether broadcast", "ether multicast", "ip multicast",
  "ip broadcast", "ether[0] & 2 = 0", "ip6 protochain 17", "ip6[6] = 44", "inbound", "",
];

Deno.test("filters agree with tcpdump on the real corpus", needs("corpus", "tcpdump", hasLibpcap), async () => {
  const matched = new Set();
  for (const path of support.corpusFiles("real").filter((name) => name.endsWith(".pcap"))) {
    for (const filter of EXPRESSIONS) {
      const theirs = await run("tcpdump", ["-r", path, "--time-stamp-precision=nano", "-w", "-", filter]);
      const ours = await readAll(path, { filter });
      const brief = (packets) => packets.map((p) => [p.timestampNs, p.originalLength]);
      assert.ifError(ours.error);
      assert.equal(
        ours.warnings.filter(({ code }) => code !== "NOT_EXAMINED" && code !== "NO_MATCH").length,
        theirs.code === 0 ? 0 : 1,
        `${path} ${filter}: ${theirs.err}`,
      );
      assert.deepEqual(
        brief(ours.packets),
        theirs.code === 0 ? brief(await packetsIn(theirs.bytes)) : [],
        `${path} ${filter}`,
      );
      if (ours.packets.length > 0) matched.add(filter);
    }
  }
  assert.ok(matched.size >= 30, `only ${matched.size} expressions matched anything`);
});

const udp = hex("4500001c 00000000 40110000 7f000001 7f000001 00350035 00080000");
const mixed = join([le, be].map((b) => [
  [b.shb(), b.idb(1), b.idb(101), b.idb(0)],
  [join(payload(12), hex("0800"), udp), udp, join(b.u32(2), udp)].map((data, id) => b.epb(T0, data, { id })),
  b.epb(T0, join(payload(12), hex("8100 0064 0800"), udp)),
]));

Deno.test("one filter works across link types and byte orders, with other selections", needs(hasLibpcap), async () => {
  assert.deepEqual(await numbers(await packetsIn(mixed, { filter: "udp port 53" })), [1, 2, 3, 5, 6, 7]);
  assert.deepEqual(await numbers(await packetsIn(mixed, { filter: "ip", reverse: true, from: 3, limit: 4 })), [
    7,
    6,
    5,
    3,
  ]);
  const { bytes } = await support.edited(slice, sample, { filter: "udp" });
  assert.deepEqual((await packetsIn(bytes)).map(essence), (await packetsIn(sample, { section: 2 })).map(essence));
});

Deno.test(
  "a filter that does not apply warns, and a syntax error shows libpcap's message",
  needs(hasLibpcap),
  async () => {
    using temp = scratch();
    const { json, err } = await must("capseek", ["packets", temp.file("a", mixed), "--filter", "vlan 100", "--json"]);
    assert.deepEqual(json().map((p) => p.number), [4, 8]);
    assert.match(err, /warning: The filter does not apply to RAW packets.*\n.*NULL packets/);
    assert.match((await readAll(mixed, { filter: "tcp and udp" })).error.message, /rejects all packets/);
    const wrong = await cli(["packets", temp.file("empty", le.shb()), "--filter", "tcp port"]);
    assert.deepEqual([wrong.code, wrong.out], [2, ""]);
    assert.match(wrong.err, /Cannot compile the filter "tcp port": .*syntax error\n$/);
  },
);

Deno.test("without libpcap the error says how to install it, and all else works", async () => {
  const env = { CAPSEEK_LIBPCAP: "libpcap-that-is-missing.so" };
  for (const args of [["packets", sample, "--filter", "tcp"], ["devices"]]) {
    assert.match((await refused(args, { env })).err, /^capseek: Cannot load libpcap .*install/);
  }
  assert.equal((await must("capseek", ["packets", sample, "--reverse", "--count", "1"], { env })).lines.length, 2);
});

Deno.test("compileFilter names an option that it does not know", needs(hasLibpcap), async () => {
  const said = [];
  await compileFilter("ip broadcast", { linkType: 1, netMask: "255.0.0.0", onWarning: (it) => said.push(it.message) });
  assert.match(said.join(), /no option "netMask".*"netmask"/);
});
