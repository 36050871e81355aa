import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { merge, slice, split } from "capseek";
import { be, hex, join, le, orders, T0, text } from "testing/bytes.ts";
import { ethernet, ipv4, ipv6, ports } from "testing/packets.ts";
import * as support from "testing/support.ts";
import { Random } from "../../../tools/random.ts";

const { cli, edited, must, needs, packetsIn, range, sample, scratch, trickle, tshark } = support;
const { u16, u32 } = be;
const MARKER = "~S3CR3T~";
const hasMarker = (bytes) => Buffer.from(bytes).includes(MARKER.slice(0, 4));
const marked = (count = 12) => text(MARKER.repeat(count));
const udp = (port, body) => join(u16(40_000), u16(port), u16(8 + body.length), u16(0), body);
const v4 = (protocol, body, options) => ipv4(protocol, "10.0.0.1", "10.0.0.1", body, options);
const snap = (type) => join(hex("aaaa03000000"), u16(type));
const wifi = (flags, qos) => join(hex(`88${flags}0000`), new Uint8Array(20), hex(qos));

async function stripped(input, edit = slice, options = {}) {
  const warnings = [], onWarning = ({ message }) => warnings.push(message);
  const { bytes } = await edited(edit, input, { strip: "payload", writeIndex: false, ...options, onWarning });
  return { bytes, packets: await packetsIn(bytes), warnings: warnings.join("\n") };
}

/** An IP packet, and how many of its last bytes are payload. */
function drawIp(random, depth) {
  const data = marked(1 + random.below(20)), { length } = data;
  const wrap = (protocol, body) => random.below(2) ? v4(protocol, body) : ipv6(protocol, 1, 1, body);
  if (depth === 0) {
    const packet = random.pick([
      () => wrap(6, join(ports(1, 2), data)),
      () => wrap(17, udp(random.pick([53, 4789, 6081, 2152, 37008]), data)),
      () => wrap(132, join(u32(0x10002), new Uint8Array(8), data)),
      () => wrap(random.pick([33, 50, 89, 253]), data),
      () => v4(1, join(hex("0800000000010001"), data)),
      () => ipv6(58, 1, 1, join(hex("8000000000010001"), data)),
      () => v4(6, data, { fragment: 100 }),
      () => v4(17, udp(53, data), { fragment: 0x2000 }),
      () => ipv6(44, 1, 1, join(hex("0600 0100 00000001"), data)),
    ])();
    return [packet, length];
  }
  const [inner, payloadLength] = drawIp(random, depth - 1), type = inner[0] === 0x60 ? 0x86dd : 0x800;
  const packet = random.pick([
    () => wrap(type === 0x800 ? 4 : 41, inner),
    () => wrap(47, join(u16(0), u16(type), inner)),
    () => wrap(47, join(hex("100088be 00000001 1000000100000000"), ethernet(type, inner))),
    () => wrap(17, udp(4789, join(hex("0800000000000100"), ethernet(type, inner)))),
    () => wrap(17, udp(6081, join(hex("0000"), u16(type), u32(256), inner))),
    () => wrap(17, udp(2152, join(hex("30ff"), u16(inner.length), u32(1), inner))),
    () => wrap(17, udp(37008, join(hex("0100000101"), ethernet(type, inner)))),
    () => v4(1, join(hex("0303000000000000"), inner)),
    () => ipv6(58, 1, 1, join(hex("0104000000000000"), inner)),
  ])();
  return [packet, payloadLength];
}

/** A frame, its link type and the length of its headers. */
function drawFrame(random) {
  const [ip, payloadLength] = drawIp(random, random.below(4)), type = ip[0] === 0x60 ? 0x86dd : 0x800;
  const subframe = join(new Uint8Array(12), u16(8 + ip.length), snap(type));
  const [linkType, head, tail = []] = random.pick([
    [1, ethernet(type), marked(2)],
    [1, ethernet(0x8100, u16(5), u16(type))],
    [1, ethernet(0x8847, hex("00001140"))],
    [1, ethernet(0x8864, hex("11000001"), u16(ip.length + 2), u16(type === 0x800 ? 0x21 : 0x57))],
    [101, hex("")],
    [113, join(new Uint8Array(14), u16(type))],
    [105, join(wifi("00", "0000"), snap(type))],
    [105, join(wifi("00", "8000"), subframe), [new Uint8Array(-(subframe.length + ip.length) & 3), subframe, ip]],
  ]);
  return { linkType, data: join(head, ip, tail), kept: head.length + ip.length - payloadLength };
}

Deno.test("strip payload keeps every header and no payload, in any encapsulation, block and command", async () => {
  const random = new Random(26), links = [1, 101, 113, 105];
  for (const b of orders) {
    const frames = range(1, 1500).map(() => drawFrame(random));
    const blocks = frames.map(({ linkType, data }, at) => {
      const id = links.indexOf(linkType);
      return id === 0 && at % 5 === 0 ? b.spb(data) : (at % 3 ? b.epb : b.pb)(T0 * 1e6 + at, data, { id });
    });
    const input = join(b.shb(), links.map((link) => b.idb(link)), blocks);
    using temp = scratch();
    const { parts } = await split(input, temp.path("parts"), { every: 700, strip: "payload", onWarning() {} });
    const outputs = [await stripped(input), await stripped(trickle(input, 5000)), await stripped([input], merge)];
    assert.match(outputs[0].warnings, /Simple Packets/);
    for (const bytes of [...outputs.map(({ bytes }) => bytes), join(parts.map(({ path }) => fs.readFileSync(path)))]) {
      assert.ok(!hasMarker(bytes));
      const packets = await packetsIn(bytes);
      assert.equal(packets.length, frames.length);
      for (const [at, { data, kept }] of frames.entries()) {
        assert.deepEqual([packets[at].data, packets[at].originalLength], [data.subarray(0, kept), data.length]);
      }
    }
  }
});

Deno.test("strip payload cuts what only looks like a header, and what is not known", async () => {
  const like = join("E", marked());
  const cases = [
    [42, ethernet(0x800, v4(17, udp(4789, join(hex("0800000000000100"), marked()))))],
    [42, ethernet(0x800, v4(17, udp(4789, join(hex("0800000000000100"), ethernet(0x800, like)))))],
    [42, ethernet(0x800, v4(17, udp(6081, join(hex("08000800 00000100"), marked(4), like))))],
    [42, ethernet(0x800, v4(17, udp(2152, join(hex("30ff0000 00000001"), "h", marked()))))],
    [42, ethernet(0x800, v4(17, udp(37008, join(hex("01000001"), marked(40)))))],
    [42, ethernet(0x800, v4(1, join(hex("0303000000000000"), like)))],
    [18, ethernet(0x8847, hex("00001140"), like)],
    [18, ethernet(0x8847, hex("00001140 00000000"), marked())],
    [14, ethernet(0x1234, marked())],
    [14, ethernet(0x88cc, marked())],
    [14, ethernet(96, marked())],
    [14, ethernet(0x806, marked())],
    [42, ethernet(0x806, hex("0001080006040001"), new Uint8Array(20), marked(2))],
    [34, ethernet(0x800, v4(47, join(hex("0007"), marked())))],
    [54, ethernet(0x86dd, ipv6(139, 1, 1, join(hex("3b04"), marked())))],
    ...[0, 43, 60].map((protocol) => [54, ethernet(0x86dd, ipv6(protocol, 1, 1, join(hex("06ff"), marked())))]),
    [36, ethernet(0x800, v4(51, join(hex("06ff"), marked())))],
    [54, ethernet(0x800, v4(6, join(ports(1, 2), hex("00000000 00000000 f0100000 00000000"), marked(4))))],
    [0, marked(1)],
  ];
  const { packets, warnings } = await stripped(join(le.pcapHeader(), cases.map(([, data]) => le.record(T0, 0, data))));
  assert.deepEqual(packets.map(({ data }) => data.length), cases.map(([length]) => length));
  assert.match(warnings, /1 packet keeps no bytes/);
  const unknown = await stripped(join(le.shb(), le.idb(147), le.epb(1, marked()), le.epb(2, marked())));
  assert.deepEqual(unknown.packets.map((it) => [it.data.length, it.originalLength]), [[0, 96], [0, 96]]);
  assert.match(unknown.warnings, /2 packets keep no bytes/);
});

Deno.test("strip payload leaves out the blocks, options and padding that can hold payload", async () => {
  for (const b of orders) {
    const custom = b.option(2989, join(b.u32(1), marked())), bare = ethernet(0x800, v4(6, ports(1, 2)));
    const timed = [b.u32(0), b.ticks(1), b.u32(54), b.u32(54), bare, "~S"];
    const input = join(b.shb({ list: [custom] }), b.idb(1, 0, [b.option(2, "eth0"), custom]), b.dsb(MARKER), b.nrb(), [
      b.block(0xbad, b.u32(1), marked()),
      b.block(9, marked()),
      b.block(0x204, marked()),
      b.epb(1, bare, { list: [b.option(3, join(hex("02"), marked(1))), b.option(2, b.u32(1)), custom] }),
      b.block(6, timed, b.u16(1), b.u16(2), "ok~S", b.u32(0), marked()),
      b.block(3, b.u32(54), bare, "~S"),
      b.isb(0, [custom]),
    ]);
    using temp = scratch();
    const { parts } = await split(input, temp.path("parts"), { by: "conversation", strip: "payload", onWarning() {} });
    for (const { path } of parts) assert.ok(!fs.readFileSync(path).includes("~S"));
    for (const options of [{}, { port: 1 }, { sort: true, snapLength: 100 }]) {
      for (
        const { bytes, packets, warnings } of [
          await stripped(input, slice, options),
          await stripped([input], merge, options),
        ]
      ) {
        assert.doesNotMatch(Buffer.from(bytes).toString("latin1"), /~S/);
        assert.deepEqual(packets.map(({ data }) => data), [bare, bare, bare]);
        assert.deepEqual(packets.flatMap(({ options }) => options.map(({ name }) => name)), ["flags", "comment"]);
        assert.ok(Buffer.from(bytes).includes("eth0"));
        for (const told of [/hashes.* left out/, /Comments stay/, /names stay/]) assert.match(warnings, told);
        assert.doesNotMatch(warnings, /can decrypt/);
      }
    }
  }
});

const HEADERS = ["frame.time_epoch", "frame.len", "ip.src", "ipv6.dst", "tcp.seq_raw", "tcp.len", "udp.dstport"];

Deno.test(
  "tshark and tcpdump find the same headers and no payload after --strip payload",
  needs("tshark", "tcpdump"),
  async () => {
    using temp = scratch();
    for (const out of [temp.path("out.pcapng"), temp.path("out.pcap")]) {
      assert.equal(
        (await cli(["slice", temp.file("in", fs.readFileSync(sample)), "--strip", "payload", "-o", out])).code,
        0,
      );
      assert.deepEqual(await tshark(out, HEADERS), await tshark(sample, HEADERS));
      const payloads = (path) =>
        tshark(path, ["tcp.payload", "udp.payload", "data.data"]).then((rows) => rows.flat().join(""));
      assert.ok(await payloads(sample) !== "");
      assert.equal(await payloads(out), "");
      await must("tcpdump", ["-nr", out]);
    }
  },
);
