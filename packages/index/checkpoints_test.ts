import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createCipheriv } from "node:crypto";
import { gzipSync, zstdCompressSync } from "node:zlib";
import * as fc from "fast-check";
import { open } from "capseek";
import { join, le, T0 } from "testing/bytes.ts";
import { CountingFile, fails, must, needs, range, scratch } from "testing/support.ts";

const COUNT = 3000;

/** 24 MB: ranges that do not compress, that compress by half, and that are all zeros. */
const plain = (() => {
  const noise = createCipheriv("aes-128-ctr", new Uint8Array(16), new Uint8Array(16));
  const data = (n) => {
    const bytes = noise.update(new Uint8Array(8000));
    if (n % 1000 > 900) return bytes.fill(0);
    return n % 1000 > 600 ? bytes : bytes.copyWithin(4000, 0);
  };
  return join(le.shb(), le.idb(), range(1, COUNT).map((n) => le.epb(T0 * 1e6 + n, data(n))));
})();

const dataOf = (number) => plain.subarray(48 + (number - 1) * 8032 + 28).subarray(0, 8000);
const assertRight = (packet, number) =>
  assert.ok(packet.number === number && Buffer.compare(packet.data, dataOf(number)) === 0, `packet ${number}`);
const inParts = (compress, size) =>
  join(range(0, Math.floor(plain.length / size)).map((at) => compress(plain.subarray(at * size, at * size + size))));

const COMMANDS = [
  "gzip -1",
  "gzip -9",
  "pigz -0",
  "pigz -6",
  "pigz -i -3",
  "bgzip -l 2",
  "lz4 -1",
  "lz4 -4 -BD -B4",
  "lz4 -BD -B6 -BX",
  "pzstd -1",
  "pzstd -3",
];

for (const command of COMMANDS) {
  const [program, ...flags] = command.split(" ");
  Deno.test(`jumps into the output of ${command} give the plain file's packets`, needs(program), async () => {
    using temp = scratch();
    const { bytes } = await must(program, [...flags, "-c", temp.file("plain", plain)]);
    const index = temp.path("index");
    for (const [input, place] of [[plain, temp.path("plain.index")], [bytes, index]]) {
      await using capture = await open(input, { index: place });
      await capture.buildIndex();
    }
    // The table itself takes a page, whatever it holds.
    const added = Deno.statSync(index).size - Deno.statSync(temp.path("plain.index")).size - 8192;
    assert.ok(added <= bytes.length / 100, `${added} of ${bytes.length} bytes`);

    const file = new CountingFile(bytes);
    await using capture = await open(file, { index, onWarning: ({ message }) => assert.fail(message) });
    const cost = await file.cost(async () => assertRight(await capture.packet(COUNT), COUNT));
    assert.ok(cost < bytes.length * 0.6, `${cost} of ${bytes.length} bytes`);
    await fc.assert(
      fc.asyncProperty(fc.integer({ min: 1, max: COUNT }), fc.boolean(), async (number, reverse) => {
        let expected = number;
        for await (const packet of capture.packets({ [reverse ? "to" : "from"]: number, reverse, limit: 70 })) {
          assertRight(packet, expected);
          expected += reverse ? -1 : 1;
        }
        assert.equal(expected, reverse ? Math.max(0, number - 70) : Math.min(COUNT + 1, number + 70));
      }),
      { seed: 15, numRuns: 12 },
    );
    let next = COUNT;
    const backwards = await file.cost(async () => {
      for await (const packet of capture.packets({ reverse: true })) assertRight(packet, next--);
    });
    assert.ok(next === 0 && backwards < bytes.length * 1.5, `${backwards} of ${bytes.length} bytes`);
  });
}

Deno.test("a backward walk needs no temporary file, on either path", async () => {
  using temp = scratch();
  const path = temp.file("a.gz", gzipSync(plain, { level: 3 }));
  for (const [builder, walker] of [["", "1"], ["1", ""]]) {
    await must("capseek", ["index", path, "--rebuild"], { env: { CAPSEEK_PORTABLE: builder } });
    const env = { CAPSEEK_PORTABLE: walker, TMPDIR: temp.path("missing") };
    const packets = (await must("capseek", ["packets", path, "--reverse", "--json"], { env })).json();
    assert.deepEqual(packets.map(({ number }) => number), range(1, COUNT).reverse());
  }
});

Deno.test("a jump over HTTP with a published index fetches only its span", async () => {
  using temp = scratch();
  const bytes = inParts(zstdCompressSync, 2 ** 20);
  await must("capseek", ["index", temp.file("a.zst", bytes)]);
  let sent = 0;
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const whole = Deno.readFileSync(temp.path(new URL(request.url).pathname.slice(1)));
    const [from, to] = /(\d+)-(\d*)/.exec(request.headers.get("range")).slice(1).map((text) =>
      Number(text || Infinity)
    );
    const body = whole.subarray(from, to + 1);
    sent += body.length;
    const headers = { "content-range": `bytes ${from}-${from + body.length - 1}/${whole.length}`, etag: '"1"' };
    return new Response(body, { status: 206, headers });
  });
  const url = `http://127.0.0.1:${server.addr.port}/a.zst`;
  await using capture = await open(url, { index: `${url}.capseek` });
  assertRight(await capture.packet(2500), 2500);
  assert.ok(sent < bytes.length / 3, `${sent} of ${bytes.length} bytes`);
});

Deno.test("damage is never read as packets, whether it came before or after indexing", async () => {
  using temp = scratch();
  const index = temp.path("index");
  const bytes = inParts((part) => gzipSync(part, { level: 0 }), 8_000_000);
  {
    await using capture = await open(bytes, { index });
    await capture.buildIndex();
  }
  // Stored blocks make a flipped bit land in one packet's data, where no decoder can see it.
  bytes[Buffer.from(bytes).indexOf(dataOf(1700).subarray(0, 16)) + 3] ^= 1;
  {
    await using capture = await open(bytes, { index });
    await fails(capture.packet(1700), "MALFORMED", /between its bytes \d+ and \d+ is not what was indexed/);
    assertRight(await capture.packet(2900), 2900);
  }
  await using capture = await open(bytes);
  await fails(capture.packet(1700), "MALFORMED", /Cannot trust the block at offset \d+.*checksum does not match/);
  assertRight(await capture.packet(900), 900);
});

Deno.test("a cut file can be entered, and keeps its torn tail", async () => {
  const bytes = gzipSync(plain, { level: 3 });
  const said = [];
  await using capture = await open(bytes.subarray(0, -1_000_000), { onWarning: ({ code }) => said.push(code) });
  const { packetCount, tornTail } = await capture.summary();
  assert.ok(tornTail && packetCount > 2500);
  assertRight(await capture.packet(-1), packetCount);
  let next = 1;
  for await (const packet of capture.packets()) assertRight(packet, next++);
  assert.deepEqual([next - 1, said], [packetCount, ["TORN_TAIL"]]);
});

Deno.test("one zstd frame cannot be entered, which a jump says once", async () => {
  const said = [];
  await using capture = await open(zstdCompressSync(plain), { onWarning: ({ message }) => said.push(message) });
  for await (const _ of capture.packets());
  assert.deepEqual(said, []);
  for (const number of [2900, 700, 1500]) assertRight(await capture.packet(number), number);
  assert.equal(said.length, 1);
  assert.match(said[0], /one zstd frame.*--seekable/);
});

Deno.test("frames too large to keep in memory are entered too", async () => {
  const zeros = join(range(1, 40).map((n) => le.epb(n, new Uint8Array(1_000_000))));
  const parts = [join(plain, zeros), join(le.shb(), le.idb(), zeros, plain.subarray(48))];
  await using capture = await open(join(parts.map((part) => zstdCompressSync(part))));
  for (const number of [6080, 3090, 5000, 10, 2999]) {
    const { data } = await capture.packet(number);
    assert.equal(Buffer.compare(data, dataOf(number > COUNT ? number - COUNT - 80 : number)), 0);
  }
});
