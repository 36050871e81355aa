import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { crc32 } from "node:zlib";
import { MemoryFile, merge, pseudonyms, slice, split } from "capseek";
import { be, hex, join, le, orders, T0 } from "testing/bytes.ts";
import { SAMPLE_KEY } from "testing/crypto_pan.ts";
import { edited, must, needs, packetsIn, range, refused, scratch, trickle, tshark } from "testing/support.ts";
import { Random } from "../../../tools/random.ts";

const { u16, u32 } = be;
const turned = async (address, options, key = SAMPLE_KEY) => (await pseudonyms(key, [address], options))[0];

Deno.test("pseudonyms agrees with Crypto-PAn's published sample, both ways", async () => {
  const sample = {
    "128.11.68.132": "135.242.180.132",
    "129.118.74.4": "134.136.186.123",
    "141.223.7.43": "141.167.8.160",
    "166.107.77.190": "160.132.178.185",
    "192.102.249.13": "252.138.62.131",
    "195.205.63.100": "255.186.223.5",
  };
  assert.deepEqual(await pseudonyms(SAMPLE_KEY, Object.keys(sample)), Object.values(sample));
  assert.deepEqual(await pseudonyms(SAMPLE_KEY, Object.values(sample), { reverse: true }), Object.keys(sample));
  assert.deepEqual(await pseudonyms(SAMPLE_KEY, ["128.11.68.132:443", "128.11.68.0/23"]), [
    "135.242.180.132:443",
    "135.242.180.0/23",
  ]);
  // The first 32 bits of IPv6 go as IPv4 does.
  assert.match(await turned("800b:4484::1"), /^87f2:b484:/);
});

Deno.test("special addresses stay, unless they embed another", async () => {
  const staying = "0.0.0.0 127.0.0.1 255.255.255.255 224.0.0.251 239.1.2.3 :: ::1 ff02::fb ff02::1:2 ff3e::8000:1 " +
    "ff:ff:ff:ff:ff:ff 00:00:00:00:00:00 01:00:5e:00:00:fb 33:33:00:00:00:01 01:80:c2:00:00:00";
  assert.deepEqual(await pseudonyms(SAMPLE_KEY, staying.split(" ")), staying.split(" "));
  const embedding = {
    "ff02::1:ff12:3456": "ff02::1:ff",
    "33:33:ff:12:34:56": "33:33:ff",
    "ff3e:40:2001:db8::7": "ff3e:40:",
    "234.192.0.2": "234.",
  };
  for (const [address, start] of Object.entries(embedding)) {
    assert.ok((await turned(address)).startsWith(start) && await turned(address) !== address, address);
  }
  assert.notEqual(await turned("03:bf:0a:00:00:07"), "03:bf:0a:00:00:07");
  assert.equal(
    (await turned("33:33:ff:12:34:56")).replaceAll(":", "").slice(-6),
    (await turned("ff02::1:ff12:3456")).replaceAll(":", "").slice(-6),
  );
});

Deno.test("a missing key is made for its owner alone, and turns every pseudonym back", async () => {
  using temp = scratch();
  const key = temp.path("k"), input = temp.file("in.pcap", captureOf([FRAMES.ack(REAL)])), random = new Random(39);
  const first = await must("capseek", ["slice", input, "--anonymize", key, "-o", temp.path("a.pcap")]);
  const second = await must("capseek", ["slice", input, "--anonymize", key, "-o", temp.path("b.pcap")]);
  assert.match(first.err, /Made the key .* Keep it/);
  assert.match(first.out, /Replaced 2 IP and 2 MAC addresses, and blanked 0 other fields\n$/);
  assert.deepEqual([fs.statSync(key).mode & 0o777, second.err], [0o600, ""]);
  assert.deepEqual(fs.readFileSync(temp.path("a.pcap")), fs.readFileSync(temp.path("b.pcap")));
  const hexOf = (count, digits) =>
    range(1, count).map(() => (16 ** (digits - 1) + random.below(15 * 16 ** (digits - 1))).toString(16)).join(":");
  const real = range(0, 255).flatMap((first) => [`${first}.${random.below(256)}.0.1`, hexOf(8, 4), hexOf(6, 2)]);
  const given = (await must("capseek", ["pseudonym", key, ...real])).out.trim().split("\n");
  const back = await must("capseek", ["pseudonym", key, "--reverse", ...given]);
  assert.deepEqual([back.out.trim().split("\n"), back.err], [real, ""]);
});

Deno.test("a key from elsewhere that maps a host into multicast is warned of, and still turns back", async () => {
  const hosts = range(1, 255).filter((first) => first !== 127 && first >> 4 !== 14).map((first) => `${first}.9.9.9`);
  const found = await pseudonyms(SAMPLE_KEY, hosts), at = found.findIndex((it) => /^2[23][5-9]\./.test(it)), said = [];
  assert.equal(await turned(found[at], { reverse: true, onWarning: ({ message }) => said.push(message) }), hosts[at]);
  assert.match(said.join(), /unless it is loopback or multicast/);
  const frame = FRAMES.ack({ ...REAL, a: Uint8Array.from(hosts[at].split("."), Number) });
  assert.match((await anonymized(captureOf([frame]))).said, /pseudonyms that look like multicast/);
});

Deno.test("bad keys, flags and addresses are refused", async () => {
  using temp = scratch();
  const input = temp.file("in.pcap", captureOf([FRAMES.ack(REAL)])),
    key = temp.file("k", SAMPLE_KEY),
    out = temp.path("o");
  const cases = [
    [["slice", input, "--anonymize", input, "-o", out], /as a key: expected 32 bytes, or 64 hex digits/],
    [["slice", input, "--anonymize", key, "-o", key, "--force"], /keep the key in the output/],
    [["split", input, "--every", "1", "--anonymize", `${out}/k`, "-o", out], /keep the key in the output/],
    [["slice", input, "--keep-payload", "-o", out], /without --anonymize/],
    [["slice", input, "--anonymize", key, "--keep-payload", "--strip", "payload", "-o", out], /both keep/],
    [["pseudonym", temp.path("none"), "10.0.0.1"], /read the key/],
    [["pseudonym", key, "10.0.0.1/33"], /"10.0.0.1\/33" as an address/],
    [["slice", input, "--anonymize", "--keep-payload", "-o", out], /path of a key file/],
  ];
  for (const [args, message] of cases) assert.match((await refused(args)).err, message);
  assert.deepEqual(temp.list().sort(), ["in.pcap", "k"]);
});

const TEXTS = {
  a: "198.51.100.23",
  b: "203.0.113.77",
  c: "192.0.2.99",
  x: "2001:db8:1111:2222:3333:4444:5555:6666",
  y: "2001:db8:7777:8888:9999:aaaa:bbbb:cccc",
  z: "2001:db8:dddd:eeee:1212:3434:5656:7878",
  m: "00:1b:21:aa:bb:cc",
  n: "00:1c:42:dd:ee:11",
};
const bytesOf = (text) =>
  text.includes(".")
    ? Uint8Array.from(text.split("."), Number)
    : hex(text.split(":").map((it) => it.padStart(text.length > 17 ? 4 : 2, "0")).join(""));
const withBytes = (texts) => Object.fromEntries(Object.keys(TEXTS).map((name, at) => [name, bytesOf(texts[at])]));
const REAL = { ...withBytes(Object.values(TEXTS)), hidden: (bytes) => bytes };
/** The same roles as the output should have them. What is hidden has become a filler. */
const FAKE = {
  ...withBytes(await pseudonyms(SAMPLE_KEY, Object.values(TEXTS))),
  hidden: (bytes, filler = 0) => new Uint8Array(bytes.length).fill(filler),
};

function summed(bytes, at, ...pseudo) {
  const all = join(pseudo, bytes, hex("00"));
  let sum = 0;
  for (let byte = 0; byte + 1 < all.length; byte += 2) sum += all[byte] << 8 | all[byte + 1];
  bytes.set(u16(0xffff - (sum % 0xffff || 0xffff)), at);
  return bytes;
}

const DATA = join("USER root\r\n");
const eth = ({ m, n }, type, ...rest) => join(m, n, u16(type), rest);
const v4 = (from, to, protocol, body, options = hex(""), place = 0) =>
  join(
    summed(
      join(
        Uint8Array.of(0x45 + options.length / 4, 0),
        u16(20 + options.length + body.length),
        u16(1),
        u16(place),
        Uint8Array.of(64, protocol, 0, 0),
        from,
        to,
        options,
      ),
      10,
    ),
    body,
  );
const v6 = (from, to, next, body) => join(u32(0x60000000), u16(body.length), Uint8Array.of(next, 255), from, to, body);
const over = (from, to, protocol, at, bytes) => summed(bytes, at, from, to, u16(protocol), u16(bytes.length));
const tcp = (from, to, body = hex(""), options = hex("")) =>
  over(
    from,
    to,
    6,
    16,
    join(
      hex("9c400050 00000001 00000002"),
      Uint8Array.of(0x50 + 4 * options.length, 16),
      hex("1000 0000 0000"),
      options,
      body,
    ),
  );
const udp = (from, to, port, body) =>
  over(from, to, 17, 6, join(u16(40_000), u16(port), u16(8 + body.length), u16(0), body));
const icmp6 = (it, ...parts) => eth(it, 0x86dd, v6(it.x, it.y, 58, over(it.x, it.y, 58, 2, join(parts))));
const inner = ({ b, c }, body) => v4(b, c, 6, tcp(b, c, body));
const withFcs = (frame) => join(frame, le.u32(crc32(frame)));

/** Each is built from the real addresses as input, and from the pseudonyms as what is expected. None has any payload. */
const FRAMES = {
  ack: (it) => eth(it, 0x800, v4(it.a, it.b, 6, tcp(it.a, it.b))),
  "TCP's options": (it) =>
    eth(
      it,
      0x800,
      v4(
        it.a,
        it.b,
        6,
        tcp(
          it.a,
          it.b,
          hex(""),
          join(hex("020405b4"), join(it.hidden(hex("1e"), 253), hex("08"), it.hidden(join(hex("3401"), it.c)))),
        ),
      ),
    ),
  "a source route": (it) => eth(it, 0x800, v4(it.a, it.b, 6, tcp(it.a, it.c), join(hex("01830704"), it.c))),
  "IP's timestamps": (it) =>
    eth(
      it,
      0x800,
      v4(
        it.a,
        it.b,
        6,
        tcp(it.a, it.b),
        join(it.hidden(hex("44"), 30), hex("0c"), it.hidden(join(hex("0d01"), it.c, u32(9)))),
      ),
    ),
  ARP: (it) => eth(it, 0x806, hex("0001080006040002"), it.n, it.a, it.m, it.b),
  "a redirect": (it) => eth(it, 0x800, v4(it.a, it.b, 1, summed(join(hex("05010000"), it.c, inner(it)), 2))),
  GRE: (it) => eth(it, 0x800, v4(it.a, it.b, 47, summed(join(hex("80000800 00000000"), inner(it)), 4))),
  VXLAN: (it) =>
    eth(
      it,
      0x86dd,
      v6(it.x, it.y, 17, udp(it.x, it.y, 4789, join(hex("0800000000000100"), eth(it, 0x800, inner(it))))),
    ),
  GENEVE: (it) =>
    eth(
      it,
      0x800,
      v4(
        it.a,
        it.b,
        17,
        udp(it.a, it.b, 6081, join(hex("02000800 00000100"), it.hidden(join(hex("01020301"), it.c)), inner(it))),
      ),
    ),
  "a routing header": (it) =>
    eth(it, 0x86dd, v6(it.x, it.y, 43, join(hex("06020201 00000000"), it.z, tcp(it.x, it.z)))),
  "a home address": (it) => eth(it, 0x86dd, v6(it.x, it.y, 60, join(hex("0602 01020000 c910"), it.z, tcp(it.z, it.y)))),
  "an unknown option": (it) =>
    eth(it, 0x86dd, v6(it.x, it.y, 0, join(hex("0600"), it.hidden(join(hex("1e04"), it.c)), tcp(it.x, it.y)))),
  "a solicitation": (it) => icmp6(it, hex("87000000 00000000"), it.z, hex("0101"), it.n),
  "an advertisement": (it) =>
    icmp6(
      it,
      hex("86000000 40000708 00000000 00000000 030440c0 00000001 00000001 00000000"),
      it.z.subarray(0, 8),
      new Uint8Array(8),
      hex("19030000 00000001"),
      it.z,
      hex("1f02"),
      it.hidden(join(hex("0000 00000001 04"), "corp", hex("000000"))),
    ),
  "IPv6's redirect": (it) =>
    icmp6(
      it,
      hex("89000000 00000000"),
      it.z,
      it.y,
      hex("0201"),
      it.m,
      hex("0409 000000000000"),
      v6(it.y, it.z, 6, tcp(it.y, it.z, hex(""), hex("020405b4"))),
    ),
};

/** By link type. */
const LINKS = {
  113: (it) => join(hex("0000 0001 0006"), it.m, it.hidden(hex("abcd")), u16(0x800), inner(it)),
  276: (it) => join(hex("0800 0000 00000002 030a 00 04"), it.a, it.hidden(hex("11223344")), inner(it)),
  105: (it) => join(hex("0803 0000"), it.m, it.n, it.m, hex("0000"), it.n, hex("aaaa03000000 0800"), inner(it)),
  239: (it) => join(hex("02000000 08000100 08000100 08000a00"), it.hidden(join("fw1\0")), hex("2c000900"), inner(it)),
};

const captureOf = (frames, linkType = 1) =>
  join(le.shb(), le.idb(linkType), frames.map((frame, at) => le.epb(T0 * 1e6 + at, frame)));

async function anonymized(input, options = {}, edit = slice) {
  const said = [], onWarning = ({ message }) => said.push(message);
  const { bytes } = await edited(edit, input, { anonymize: SAMPLE_KEY, onWarning, ...options });
  const packets = await packetsIn(bytes);
  return { bytes, packets, frames: packets.map(({ data }) => data), said: said.join("\n") };
}

const sameBytes = (got, expected, name) => assert.equal(got.toHex(), expected.toHex(), name);

Deno.test("anonymize gives the packet that the pseudonyms would have sent, in every header that has addresses", async () => {
  for (const keepPayload of [false, true]) {
    for (
      const [name, build, linkType] of [
        ...Object.entries(FRAMES),
        ...Object.entries(LINKS).map(([it, build]) => [it, build, +it]),
      ]
    ) {
      sameBytes((await anonymized(captureOf([build(REAL)], linkType), { keepPayload })).frames[0], build(FAKE), name);
    }
  }
});

Deno.test("tshark finds every checksum right after anonymize", needs("tshark"), async () => {
  using temp = scratch();
  const protocols = ["ip", "tcp", "udp", "icmp", "icmpv6", "gre"];
  const flags = protocols.slice(0, 3).flatMap((it) => ["-o", `${it}.check_checksum:TRUE`]);
  const { bytes } = await anonymized(captureOf(Object.values(FRAMES).map((build) => build(REAL))));
  const statuses = (await tshark(temp.file("a", bytes), protocols.map((it) => `${it}.checksum.status`), ...flags))
    .flat().join();
  assert.ok(!statuses.includes("0") && statuses.match(/1/g).length > 20, statuses);
});

Deno.test("no part of an address, and no sum of one or of cut bytes, stays wherever a packet ends", async () => {
  const other = { ...withBytes(Object.values(TEXTS).map((it) => it.replace(/..$/, "10"))), hidden: REAL.hidden };
  for (const [name, build] of Object.entries(FRAMES)) {
    const frame = build(REAL), lengths = range(1, frame.length - 1);
    const input = join(
      le.pcapHeader(),
      lengths.map((length) =>
        join(le.u32(T0), le.u32(0), le.u32(length), le.u32(frame.length), frame.subarray(0, length))
      ),
    );
    const fake = build(FAKE), differs = build(other).map((byte, at) => byte !== frame[at]);
    for (const keepPayload of [false, true]) {
      for (const got of (await anonymized(input, { keepPayload })).frames) {
        const wrong = got.findIndex((byte, at) =>
          ![fake[at], 0, 1, 0xff].includes(byte) && (differs[at] || byte === frame[at])
        );
        assert.equal(wrong, -1, `${name}, cut to ${got.length}`);
      }
    }
  }
  const keys = ["a", "b"].map((key) => eth(REAL, 0x800, v4(REAL.a, REAL.b, 6, tcp(REAL.a, REAL.b, join(key)))));
  for (const options of [{}, { keepPayload: true, snapLength: 54 }]) {
    sameBytes(...(await anonymized(captureOf(keys), options)).frames);
  }
});

Deno.test("in NFLOG the payload becomes zeros, under a right checksum", async () => {
  const build = (it) => join(hex("02000000 08000100 08000100 37000900"), inner(it, it.hidden(DATA)));
  sameBytes((await anonymized(captureOf([build(REAL)], 239))).frames[0], build(FAKE));
});

Deno.test("a wrong checksum stays wrong, and does not keep the sum of the old addresses", async () => {
  const frames = [0x1234, 0xabcd].map((sum) => join(FRAMES.ack(REAL).subarray(0, 50), u16(sum), u16(0)));
  const [one, other] = (await anonymized(captureOf(frames))).frames;
  sameBytes(one, other);
  assert.notEqual(one.toHex(), FRAMES.ack(FAKE).toHex());
});

Deno.test("keepPayload warns, and keeps checksums right across fragments, and the frame's own", async () => {
  const build = (it) => {
    const whole = udp(it.a, it.b, 9, join(DATA, DATA, DATA)),
      part = (from, to, place) => eth(it, 0x800, v4(it.a, it.b, 17, whole.slice(from, to), hex(""), place));
    const dccp = over(it.a, it.b, 33, 6, join(hex("00010002 03000000 04000001"), DATA));
    return [
      part(0, 16, 0x2000),
      part(16, undefined, 2),
      withFcs(eth(it, 0x800, inner(it, DATA), it.hidden(it.a))),
      eth(it, 0x800, v4(it.a, it.b, 33, dccp)),
    ];
  };
  const { frames, said } = await anonymized(captureOf(build(REAL)), { keepPayload: true });
  build(FAKE).forEach((frame, at) => sameBytes(frames[at], frame, `frame ${at}`));
  assert.match(said, /names, addresses and passwords/);
  assert.match((await anonymized(captureOf(build(REAL)))).said, /cannot join IP fragments/);
});

Deno.test("a layer that cannot be rewritten goes, even with keepPayload, and its packet keeps its time and length", async () => {
  const frames = [
    eth(REAL, 0x88cc, REAL.m, REAL.a),
    eth(REAL, 0x1234, inner(REAL)),
    eth(REAL, 0x86dd, v6(REAL.x, REAL.y, 139, join(hex("3b04"), new Uint8Array(6), REAL.x, REAL.y))),
  ];
  for (const keepPayload of [false, true]) {
    const { packets } = await anonymized(join(captureOf(frames), captureOf([inner(REAL)], 147)), { keepPayload });
    assert.deepEqual(packets.map((it) => [it.capturedLength, it.originalLength]), [[14, 24], [14, 54], [54, 94], [
      0,
      40,
    ]]);
    assert.equal(packets[2].timestampNs, BigInt(T0) * 10n ** 9n + 2000n);
  }
});

Deno.test("nothing of a file's origin stays in any command's output, nor in the names of parts", async () => {
  for (const b of orders) {
    const text = (code) => b.option(code, "~SECRET~"),
      custom = b.option(2989, join(b.u32(1), "~SECRET~")),
      frame = eth(REAL, 0x800, inner(REAL, join("~SECRET~")));
    const input = join(
      b.shb({ list: [1, 2, 3, 4].map(text) }),
      b.idb(1, 0, [
        ...[1, 2, 3, 11, 12, 15, 18].map(text),
        b.option(4, join(REAL.b, REAL.b)),
        b.option(6, REAL.m),
        b.option(9, hex("09")),
        custom,
      ]),
      [
        b.dsb("~SECRET~"),
        b.block(4, b.u16(1), b.u16(13), REAL.b, "~SECRET~", new Uint8Array(8)),
        b.block(0xbad, b.u32(1), "~SECRET~"),
      ],
      [b.epb(5, frame, { list: [text(1), b.option(2, b.u32(1)), custom] }), b.spb(frame), b.isb(0, [text(1)])],
    );
    using temp = scratch();
    const outputs = [];
    for (const options of [{}, { port: 80 }, { sort: true }]) {
      outputs.push(
        await anonymized(input, options),
        await anonymized(trickle(input, 50), options),
        await anonymized([input], options, merge),
      );
    }
    assert.deepEqual([outputs[0].packets[0].timestampNs, outputs[0].packets[0].options.map(({ name }) => name)], [5n, [
      "flags",
    ]]);
    for (const by of ["conversation", "flow", "interface"]) {
      const { parts } = await split(input, temp.path(by), { by, anonymize: SAMPLE_KEY });
      outputs.push(...parts.map(({ path }) => ({ bytes: join(path.toUpperCase(), fs.readFileSync(path)), said: "" })));
      if (by !== "interface") assert.ok(parts.at(-1).path.includes(FAKE.b.join(".")), parts.at(-1).path);
    }
    for (const { bytes, said } of outputs) {
      for (const secret of ["SECRET", TEXTS.b, REAL.b, REAL.m]) {
        assert.ok(!Buffer.from(bytes).includes(secret), String(secret));
      }
      assert.doesNotMatch(said, /decrypt|stay/);
    }
  }
});

Deno.test("strip secrets or names warns that it means blocks, but only where payload stays", async () => {
  const saidBy = async (options) =>
    (await anonymized(captureOf([FRAMES.ack(REAL)]), { anonymize: undefined, ...options })).said;
  for (const strip of ["secrets", "names"]) {
    assert.match(await saidBy({ strip }), /only pcapng's blocks.* in the payload stay/);
  }
  assert.equal(await saidBy({ strip: ["secrets", "payload"] }), "");
});

Deno.test("a group's MAC address stays only with its group, since a cluster's spells a host", async () => {
  const frame = (mac, to) =>
    hex(`01005e${mac} 020000000001 0800 4500001c 00000000 40110000 0a000001 ${to} 00010002 00080000`);
  const frames = [frame("141e28", "0a141e28"), frame("7f1e28", "0a141e28"), frame("141e28", "ef941e28")];
  const input = join(le.shb(), le.idb(), frames.map((it) => le.epb(T0 * 1e6, it))), output = new MemoryFile();
  await slice(input, output, { anonymize: SAMPLE_KEY });
  const macs = (await packetsIn(output.bytes())).map(({ data }) => Buffer.from(data).toString("hex", 0, 6));
  assert.deepEqual(macs, ["01005e000000", "01005e000000", "01005e141e28"]);
});
