import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import zlib from "node:zlib";
import { open } from "capseek";
import { hex, join, kinds, le, orders, parts, payload, T0, text } from "testing/bytes.ts";
import { cli, CountingFile, essence, fails, packetsIn, range, readAll, scratch, trickle } from "testing/support.ts";

/** What reading gives forwards, from a stream, and through the index; all must agree. */
async function outcome(bytes) {
  const brief = ({ packets, warnings, error }) => ({
    packets: packets.length,
    warnings: warnings.map(({ code, offset }) => [code, offset]),
    error: error && [error.code, error.offset],
    said: [...warnings, error].map((it) => it?.message.replace("the input stream", "the input")).join(),
  });
  const forwards = brief(await readAll(bytes));
  assert.deepEqual(brief(await readAll(trickle(bytes, 61))), forwards);
  // A selection that finds nothing adds its explanation.
  if (forwards.packets > 0) assert.deepEqual(brief(await readAll(bytes, { since: 0n })), forwards);
  return forwards;
}

for (const { b, format } of kinds) {
  const kind = `${format}, ${b.order}`;
  const { header, packets, bytes } = parts(b, format, 8);
  const offsetOf = (count) => join(header, packets.slice(0, count)).length;
  const lengthAt = format === "pcap" ? 8 : 4;

  Deno.test(`a tail cut at any byte gives every whole packet and one warning (${kind})`, async () => {
    for (const cut of range(1, packets[2].length - 1)) {
      const want = { packets: 2, warnings: [["TORN_TAIL", offsetOf(2)]], error: undefined };
      assert.partialDeepStrictEqual(await outcome(bytes.subarray(0, offsetOf(2) + cut)), want);
    }
    assert.partialDeepStrictEqual(await outcome(bytes.subarray(0, 20)), { packets: 0, warnings: [["TORN_TAIL", 0]] });
    assert.deepEqual(await outcome(header), { packets: 0, warnings: [], error: undefined, said: "" });
  });

  Deno.test(`a zero-filled tail gives every whole packet and one warning (${kind})`, async () => {
    for (const zeros of [3, 16, 4096, 600_000]) {
      for (const partial of format === "pcap" ? [0] : [0, 4, 40]) {
        const result = await outcome(join(bytes, packets[0].subarray(0, partial), new Uint8Array(zeros + partial * 2)));
        assert.partialDeepStrictEqual(result, {
          packets: 8,
          warnings: [["TORN_TAIL", bytes.length]],
          error: undefined,
        });
        if (partial === 0) assert.match(result.said, /zero-filled/);
      }
    }
  });

  Deno.test(`damage in the middle gives the packets before it, then an error (${kind})`, async () => {
    const withLength = (length) =>
      join(packets[2].subarray(0, lengthAt), b.u32(length), packets[2].subarray(lengthAt + 4));
    const damages = [
      new Uint8Array(200),
      payload(77),
      withLength(5000),
      withLength(2 ** 31),
      ...format === "pcap" ? [header] : [],
    ];
    for (const damage of damages) {
      const damaged = join(header, packets.with(2, damage));
      const result = await outcome(damaged);
      assert.deepEqual([result.packets, result.warnings, result.error[1]], [2, [], offsetOf(2)]);
      assert.match(result.said, /repair/);

      await using capture = await open(damaged);
      assert.equal((await capture.packet(2)).number, 2);
      assert.equal((await Array.fromAsync(capture.packets({ to: 2, reverse: true }))).length, 2);
      assert.equal((await capture.summary({ allowDamage: true })).damage.offset, offsetOf(2));
      const beyond = [
        capture.packet(3),
        capture.packet(-1),
        capture.packets({ reverse: true }).next(),
        capture.summary(),
      ];
      await Promise.all(beyond.map((call) => fails(call, result.error[0])));
    }
  });

  Deno.test(`a cut packet that carries a capture is still just a cut (${kind})`, async () => {
    const carrier = format === "pcap" ? b.record(T0, 0, bytes) : b.epb(1, bytes);
    assert.partialDeepStrictEqual(await outcome(join(bytes, carrier.subarray(0, -30))), {
      packets: 8,
      error: undefined,
    });
  });

  Deno.test(`lengths above the original or the snap length are read as they are (${kind})`, async () => {
    const data = payload(300_000);
    const file = format === "pcap"
      ? join(b.pcapHeader({ snap: 96 }), b.record(T0, 0, payload(84), 68), b.record(T0, 0, data))
      : join(b.shb(), b.idb(1, 96), b.epb(0, payload(84), { original: 68 }), b.epb(0, data));
    assert.deepEqual((await packetsIn(file)).map((p) => [p.capturedLength, p.originalLength]), [[84, 68], [3e5, 3e5]]);
  });

  Deno.test(`a length is checked before anything is read for it, and the limit is adjustable (${kind})`, async () => {
    const large = format === "pcap" ? b.record(T0, 0, new Uint8Array(2 ** 20)) : b.epb(0, new Uint8Array(2 ** 20));
    assert.equal((await packetsIn(trickle(join(header, large, packets), 65_536))).length, 9);
    const { error } = await readAll(join(header, large), {}, { limits: { maxBlockLength: 2 ** 20 } });
    assert.deepEqual([error.code, error.offset], ["TOO_LARGE", header.length]);
    if (format === "pcap") return;
    const file = new CountingFile(join(header, b.u32(6), b.u32(9_000_000), Array(10).fill(large)));
    assert.ok(await file.cost(() => readAll(file)) < 1_000_000);
  });

  Deno.test(`what was done to a capture on its way is named (${kind})`, async () => {
    const withFeeds = parts(b, format, 30).bytes;
    const latin1 = Buffer.from(withFeeds).toString("latin1");
    const cases = [
      [Buffer.from(latin1.replaceAll("\n", "\r\n"), "latin1"), /text-mode.*binary mode/],
      [Buffer.from(`\ufeff${latin1}`, "utf16le"), /UTF-16.*PowerShell.*-w FILE/],
      [join("tcpdump: listening on lo\n", bytes), /25 bytes of text.*tail -c \+26/],
      [text(Buffer.from(bytes).toString("base64")), /base64 -d/],
      [join(new Uint8Array(257).fill(0x61, 0, 9), "ustar", new Uint8Array(250), bytes), /tar archive/],
      [zlib.gzipSync(zlib.gzipSync(bytes)), /twice/],
      format === "pcap"
        ? [text(latin1), /UTF-8/]
        : [Buffer.from(latin1.replaceAll("\r\n", "\n"), "latin1"), /text-mode/],
    ];
    for (const [content, pattern] of cases) await fails(open(content), "NOT_A_CAPTURE", pattern);
  });
}

Deno.test("what is not a capture is named for what it is", async () => {
  const cases = [
    ["", /empty/],
    ["snoop\0\0\0\0\0\0\x02", /snoop.*editcap/],
    ["GMBU\0\x02", /Network Monitor/],
    ["PK\x03\x04", /ZIP archive; extract/],
    ["7z\xbc\xaf\x27\x1c", /7-Zip/],
    ["\x5d\0\0\x80\0", /LZMA.*xz -dc/],
    ["LZIP\x01", /lzip -dc/],
    ["SQLite format 3\0", /\.capseek index/],
    ["<!DOCTYPE html><html>", /HTML/],
    ["version https://git-lfs.github.com/spec/v1", /git lfs pull/],
    ["12:00:01.000001 IP 127.0.0.1.80 > 127.0.0.1.5", /tcpdump -w/],
    ["0000  00 01 02 03", /text2pcap/],
    [`CLIENT_RANDOM ${"ab".repeat(32)} cd`, /TLS key log/],
    ["\0".repeat(5000), /zero bytes/],
    ["\n\r\r", /cut short/],
    ["\x01\x02\x03\x04\x05", /01 02 03 04/],
  ];
  for (const [content, pattern] of cases) await fails(open(Buffer.from(content, "latin1")), "NOT_A_CAPTURE", pattern);
});

for (const b of orders) {
  Deno.test(`many sections and interfaces, late ones too, and options without an end marker (${b.order})`, async () => {
    const other = orders.find((it) => it !== b);
    const unended = b.block(1, b.u16(7), b.u16(0), b.u32(0), b.option(9, hex("09")));
    const bytes = join(
      range(1, 300).map((at) => (at % 2 ? b : other)).map((it) => [it.shb(), it.idb(), it.epb(1, payload(1))]),
      [
        b.shb(),
        range(0, 5000).map((id) => [b.idb(id), b.epb(2, payload(1), { id })]),
        unended,
        b.epb(7, payload(1), { id: 5001 }),
      ],
    );
    const forwards = await packetsIn(bytes);
    assert.deepEqual(forwards.slice(300, -1).map((p) => p.linkType), range(0, 5000));
    assert.deepEqual([forwards.at(-1).section, forwards.at(-1).timestampNs], [301, 7n]);
    assert.deepEqual((await packetsIn(bytes, { reverse: true })).reverse().map(essence), forwards.map(essence));
    assert.equal((await readAll(bytes, {}, { limits: { maxInterfaceBytes: 50_000 } })).error.code, "TOO_LARGE");
  });
}

Deno.test("the command line warns of a torn tail with status 0, and fails on damage after the packets", async () => {
  using temp = scratch();
  const { bytes } = parts(le, "pcapng", 3);
  const torn = await cli(["packets", temp.file("torn.pcap", bytes.subarray(0, -9)), "--json"]);
  assert.deepEqual([torn.code, torn.lines.length], [0, 2]);
  assert.match(torn.err, /^capseek: warning: .*offset 232.*cut short.*\n$/);
  const damaged = await cli(["packets", temp.file("damaged", bytes.with(-1, 1)), "--json"]);
  assert.deepEqual([damaged.code, damaged.lines.length], [1, 2]);
  assert.match(damaged.err, /^capseek: \S+damaged: Cannot read block at offset 232: lengths differ.*repair.*\n$/);
});
