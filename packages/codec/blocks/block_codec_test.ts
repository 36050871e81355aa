import assert from "node:assert/strict";
import * as fc from "fast-check";
import { builtInCodec, decodeBlocks, encodeBlock, formatAddress, parseAddress } from "@capseek/codec";
import { be, hex, join, le, orders, payload, text } from "testing/bytes.ts";
import { seeded } from "testing/models.ts";
import { fails } from "testing/support.ts";

const decode = (b, bytes) => builtInCodec.decode(bytes, b.order);
const values = (block) => block.options.map(({ name, value }) => [name, value]);

/** Checks hand-built bytes against what they mean, in both directions. */
function agrees(b, bytes, fields, options) {
  const { type: _, options: __, ...decoded } = decode(b, bytes);
  assert.deepEqual(decoded, fields);
  assert.deepEqual(values(decode(b, bytes)), options);
  const block = { ...fields, options: options.map(([name, value]) => ({ name, value })) };
  assert.deepEqual(encodeBlock(block, { byteOrder: b.order }), bytes);
}

for (const b of orders) {
  const { option, u16, u32, u64 } = b;
  const table = (rows) => [rows.map(([code, bytes]) => option(code, bytes)), rows.map((row) => row.slice(2))];

  Deno.test(`BlockCodec types section header and common options (${b.order})`, () => {
    const [list, options] = table([
      [2, "box", "hardware", "box"],
      [3, "Linux", "os", "Linux"],
      [4, "tool", "application", "tool"],
      [1, "één", "comment", "één"],
      [1, "", "comment", ""],
      [2988, join(u32(9), "a"), "customText", { enterpriseNumber: 9, text: "a" }],
      [2989, join(u32(9), hex("0001")), "customData", { enterpriseNumber: 9, data: hex("0001") }],
      [19372, join(u32(9), "b"), "customTextNoCopy", { enterpriseNumber: 9, text: "b" }],
      [19373, u32(9), "customDataNoCopy", { enterpriseNumber: 9, data: hex("") }],
    ]);
    const fields = { kind: "sectionHeader", majorVersion: 1, minorVersion: 2, sectionLength: 2n ** 40n };
    agrees(b, b.shb({ minor: 2, length: 2 ** 40, list }), fields, options);
  });

  Deno.test(`BlockCodec types every interface option (${b.order})`, () => {
    const v6 = hex("20010db8 00000000 00000000 00000001");
    const [list, options] = table([
      [2, "eth0", "name", "eth0"],
      [3, "uplink", "description", "uplink"],
      [4, hex("c0000201 ffffff00"), "ipv4Address", { address: "192.0.2.1", netmask: "255.255.255.0" }],
      [5, join(v6, hex("40")), "ipv6Address", { address: "2001:db8::1", prefixLength: 64 }],
      [6, hex("020000000001"), "macAddress", "02:00:00:00:00:01"],
      [7, hex("023456fffe789abc"), "euiAddress", "02:34:56:ff:fe:78:9a:bc"],
      [8, u64(10 ** 10), "speed", 10n ** 10n],
      [9, hex("8a"), "timestampResolution", { base: 2, exponent: 10 }],
      [10, u32(-3600), "timeZone", -3600],
      [11, join(hex("01"), u16(6), hex("0102"), u32(96)), "filter", { program: [{ code: 6, jt: 1, jf: 2, k: 96 }] }],
      [12, "BSD", "os", "BSD"],
      [13, hex("20"), "fcsLength", 32],
      [14, u64(-5), "timestampOffset", -5n],
      [15, "NIC", "hardware", "NIC"],
      [16, u64(1), "transmitSpeed", 1n],
      [17, u64(2), "receiveSpeed", 2n],
      [18, "Europe/Berlin", "timeZoneName", "Europe/Berlin"],
    ]);
    const fields = { kind: "interfaceDescription", linkType: 113, snapLength: 96 };
    agrees(b, b.idb(113, 96, list), fields, options);
    agrees(b, b.idb(113, 96, [option(11, "\0tcp")]), fields, [["filter", { expression: "tcp" }]]);
  });

  Deno.test(`BlockCodec types packets and their options (${b.order})`, () => {
    const flags = { direction: "outbound", reception: "broadcast", fcsLength: 4, checksumValid: true, linkErrors: 256 };
    const [list, options] = table([
      [2, u32(2 | 3 << 2 | 4 << 5 | 1 << 10 | 1 << 24), "flags", flags],
      [3, hex("02 ec1d8797"), "hash", { algorithm: 2, digest: hex("ec1d8797") }],
      [4, u64(7), "dropCount", 7n],
      [5, u64(2n ** 63n), "packetId", 2n ** 63n],
      [6, u32(3), "queue", 3],
      [7, join(hex("02"), u64(2)), "verdict", { verdictType: 2, action: 2n }],
      [7, hex("00 ab"), "verdict", { verdictType: 0, data: hex("ab") }],
      [8, join(u32(1234), u32(5)), "processAndThread", { processId: 1234, threadId: 5 }],
    ]);
    const [ticks, data] = [2n ** 64n - 2n, payload(5)];
    const fields = { interfaceId: 1, ticks, originalLength: 5, data };
    agrees(b, b.epb(ticks, data, { id: 1, list }), { kind: "enhancedPacket", ...fields }, options);
    agrees(b, b.pb(ticks, data, { id: 1, drops: 3 }), { kind: "obsoletePacket", dropCount: 3, ...fields }, []);
    agrees(b, b.spb(data), { kind: "simplePacket", originalLength: 5, data }, []);
  });

  Deno.test(`BlockCodec types names, statistics, secrets, journal and custom blocks (${b.order})`, () => {
    const names = b.block(
      4,
      [option(1, join(hex("7f000001"), "a\0b\0")), option(3, join(hex("02caffeef00d"), "pot\0")), option(9, "?")],
      [u32(0), option(2, "dns"), option(3, hex("0a000001")), option(4, new Uint8Array(16)), u32(0)],
    );
    const records = [
      { family: "ipv4", address: "127.0.0.1", names: ["a", "b"] },
      { family: "eui48", address: "02:ca:ff:ee:f0:0d", names: ["pot"] },
      { family: "unknown", recordType: 9, data: text("?") },
    ];
    const servers = [["dnsName", "dns"], ["dnsIpv4Address", "10.0.0.1"], ["dnsIpv6Address", "::"]];
    agrees(b, names, { kind: "nameResolution", records }, servers);

    const counters = ["received", "interfaceDropped", "filterAccepted", "osDropped", "delivered"];
    const [list, options] = table([
      [2, b.ticks(2 ** 33), "startTicks", 2n ** 33n],
      [3, b.ticks(5), "endTicks", 5n],
      ...counters.map((name, at) => [4 + at, u64(at), name, BigInt(at)]),
    ]);
    agrees(b, b.isb(2, list), { kind: "interfaceStatistics", interfaceId: 2, ticks: 0n }, options);
    agrees(b, b.dsb("key"), { kind: "decryptionSecrets", secretsType: 0x544c534b, data: text("key") }, []);
    agrees(b, b.block(9, "A=12\n"), { kind: "journalExport", data: text("A=12\n") }, []);
    for (const [type, kind] of [[0xbad, "custom"], [0x40000bad, "customNoCopy"]]) {
      agrees(b, b.block(type, u32(32473), "data"), { kind, enterpriseNumber: 32473, data: text("data") }, []);
    }
  });

  Deno.test(`BlockCodec keeps unknown, repeated, malformed and non-UTF-8 options (${b.order})`, () => {
    const list = [
      option(0x8001, "x"),
      option(2, "ab"),
      option(1, hex("e9 00 41")),
      option(6, u32(1)),
      option(6, u32(2)),
    ];
    const bytes = b.epb(1, payload(3), { list });
    const block = decode(b, bytes);
    assert.deepEqual(block.options.map(({ name }) => name), ["unknown", "malformed", "comment", "queue", "queue"]);
    assert.equal(block.options[2].value, "\ufffd");
    assert.deepEqual(encodeBlock({ ...block }, { byteOrder: b.order }), bytes);
    const other = b === le ? be : le;
    const swapped = [other.option(1, hex("e9 00 41")), other.option(6, other.u32(1))];
    assert.deepEqual(
      encodeBlock({ ...block, options: block.options.slice(2, 4) }, { byteOrder: other.order }),
      other.epb(1, payload(3), { list: swapped }),
    );
  });

  Deno.test(`BlockCodec does not let an overrunning option hide its packet (${b.order})`, () => {
    const block = decode(b, b.epb(1, payload(3), { list: [join(u16(1), u16(400), "text")] }));
    assert.deepEqual(block.data, payload(3));
    assert.match(block.options[0].problem, /states 400 bytes/);
  });

  Deno.test(`BlockCodec keeps unknown and undecodable blocks as bytes (${b.order})`, () => {
    const unknown = { kind: "unknown", type: 0x80000001, data: text("abcd"), options: [] };
    assert.deepEqual(decode(b, b.block(0x80000001, "abcd")), unknown);
    assert.deepEqual(encodeBlock(unknown, { byteOrder: b.order }), b.block(0x80000001, "abcd"));
    assert.match(decode(b, b.block(10, u32(1), u32(99))).problem, /needs 99 bytes/);
  });
}

Deno.test("encodeBlock refuses what does not fit, and says why", async () => {
  const packet = { kind: "enhancedPacket", interfaceId: 0, ticks: 0n, originalLength: 0, data: hex("") };
  const withOptions = (...options) => ({ ...packet, options });
  for (
    const [block, reason] of [
      [withOptions({ name: "speed", value: 1n }), /no such option/],
      [withOptions({ name: "queue", value: 1 }, { name: "queue", value: 2 }), /only once/],
      [withOptions({ name: "comment", value: "x".repeat(65536) }), /limit is 65535/],
      [withOptions({ name: "comment", value: "a\0b" }), /zero character/],
      [withOptions({ name: "unknown", code: 2, value: hex("00") }), /belongs to "flags"/],
      [withOptions({ name: "hash", value: { algorithm: 3, digest: hex("00") } }), /16 bytes/],
      [withOptions({ name: "flags", value: { direction: "up" } }), /inbound/],
      [{ ...packet, ticks: 2n ** 64n }, /64-bit/],
      [{ ...packet, interfaceId: -1 }, /32-bit/],
      [{ kind: "simplePacket", originalLength: 9, data: hex("00") }, /readers would take 9/],
      [{ kind: "journalExport", data: hex("0a"), options: [{ name: "comment", value: "" }] }, /no place/],
      [{ kind: "nameResolution", records: [{ family: "ipv4", address: "1.2.3", names: ["a"] }] }, /IPv4/],
      [{ kind: "nonsense" }, /no plugin/],
    ]
  ) await fails(() => encodeBlock(block), "INVALID_ARGUMENT", reason);
});

Deno.test("encodeBlock and decodeBlocks round-trip any block", () => {
  const string = fc.string({ unit: "grapheme", maxLength: 9 }).filter((value) => !value.includes("\0"));
  const [u16, u32] = [fc.nat(0xffff), fc.integer({ min: 0, max: 0xffffffff })];
  const u64 = fc.bigInt(0n, 2n ** 64n - 1n);
  const bytes = fc.uint8Array({ maxLength: 40 });
  const words = bytes.map((value) => value.slice(0, value.length & ~3));
  const address = (length) => fc.uint8Array({ minLength: length, maxLength: length }).map(formatAddress);
  const record = (fields) => fc.record(fields, { noNullPrototype: true });
  const block = (kind, fields, options) => {
    const all = { comment: string, customData: record({ enterpriseNumber: u32, data: bytes }), ...options };
    const any = fc.oneof(...Object.entries(all).map(([name, value]) => record({ name: fc.constant(name), value })));
    const list = options ? fc.uniqueArray(any, { selector: ({ name }) => name }) : fc.constant([]);
    return record({ kind: fc.constant(kind), ...fields, options: list });
  };
  const packet = { interfaceId: fc.constant(0), ticks: u64, originalLength: u32, data: bytes };
  const name = record({
    family: fc.constant("ipv6"),
    address: address(16),
    names: fc.array(string.filter(Boolean), { minLength: 1 }),
  });
  const blocks = fc.oneof(
    block("enhancedPacket", packet, { dropCount: u64, queue: u32, packetId: u64 }),
    block("obsoletePacket", { ...packet, dropCount: u16 }, {}),
    bytes.map((data) => ({ kind: "simplePacket", originalLength: data.length, data, options: [] })),
    block("interfaceDescription", { linkType: u16, snapLength: u32 }, {
      name: string,
      macAddress: address(6),
      timestampOffset: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    }),
    block("nameResolution", { records: fc.array(name, { maxLength: 3 }) }, { dnsIpv4Address: address(4) }),
    block("interfaceStatistics", { interfaceId: u32, ticks: u64 }, { startTicks: u64, received: u64 }),
    block("decryptionSecrets", { secretsType: u32, data: bytes }, {}),
    block("journalExport", { data: bytes.map((data) => join(data, "\n")) }),
    block("custom", { enterpriseNumber: u32, data: words }),
    block("unknown", { type: fc.integer({ min: 0x80000000, max: 0xffffffff }), data: words }),
  );
  fc.assert(
    fc.property(fc.constantFrom(...orders), blocks, (b, { options, ...fields }) => {
      const encoded = encodeBlock({ ...fields, options }, { byteOrder: b.order });
      const [, , decoded] = decodeBlocks(join(b.shb(), b.idb(), encoded));
      for (const [key, value] of Object.entries(fields)) assert.deepEqual(decoded[key], value);
      assert.deepEqual(values(decoded), values({ options }));
      assert.deepEqual(encodeBlock({ ...decoded }, { byteOrder: b.order }), encoded);
    }),
    seeded(600),
  );
});

Deno.test("formatAddress and parseAddress agree with the URL parser on IPv6", () => {
  const groups = fc.array(fc.oneof(fc.constant(0), fc.nat(0xfffe)), { minLength: 8, maxLength: 8 });
  fc.assert(
    fc.property(groups, (values) => {
      const bytes = join(values.map(be.u16));
      const canonical = new URL(`http://[${values.map((value) => value.toString(16)).join(":")}]`).hostname.slice(
        1,
        -1,
      );
      assert.equal(formatAddress(bytes), canonical);
      assert.deepEqual(parseAddress(canonical, 16), bytes);
    }),
    seeded(300),
  );
  assert.equal(formatAddress(parseAddress("::ffff:1.2.3.4", 16)), "::ffff:1.2.3.4");
  for (const bad of ["1::2::3", "1:2", ":::", "g::", "1.2.3.4"]) assert.throws(() => parseAddress(bad, 16), /IPv6/);
});
