import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { exportTable, indexFlows, MemoryFile, open, readList } from "capseek";
import { join, le, payload, T0 } from "testing/bytes.ts";
import { captureOf, udpConversation } from "testing/conversations.ts";
import { REDIS_SERVER, startRedis, startWorker } from "testing/redis.ts";
import { cli, CountingFile, fails, must, needs, numbers, range, refused, scratch, trickle } from "testing/support.ts";

async function read(content, kind) {
  const said = [], input = typeof content === "string" ? join(content) : content;
  return { values: await readList(input, kind, { onWarning: ({ message }) => said.push(message) }), said };
}

const datagram = (client, server) => udpConversation([["client", payload(200, 1)]], { client, server })[0];
const RECORD = `${T0}.000000\tC1\t192.168.1.52\t54585\t8.8.8.8\t53\tudp`;
const ABSENT = range(1, 5000).map((at) => `240.0.${at >> 8}.${at & 255}`);

/** Only packet 6001 is of the flow that `SELECTIONS` ask for. */
const FRAMES = range(0, 11_999).map((at) =>
  at === 6000
    ? datagram(["192.168.1.52", 54_585], ["8.8.8.8", 53])
    : datagram(["10.0.0.1", 1000 + at % 50], ["10.0.0.2", 53])
);
const SELECTIONS = [
  { log: RECORD },
  { communityId: "1:d/FP5EW3wiY1vCndhwleRRKHowQ=" },
  { host: "8.8.8.8:53" },
  { host: [...ABSENT, "10.0.0.1:53", "8.8.8.8:53"] },
];
const writeParts = (temp) =>
  range(0, 3).map((at) =>
    temp.file(`part${at}.pcapng`, captureOf(FRAMES.slice(at * 3000, at * 3000 + 3000), { first: at * 3000 }))
  );

Deno.test("readList reads a list however it was saved", async () => {
  const text =
    '# Seen today\n\n10.0.0.1\n  10.1.0.0/16 ; SBL1\n// more\n"10.0.0[.]2", [::1]:80 # two\n10.0.0.3;10.0.0.4';
  const values = ["10.0.0.1", "10.1.0.0/16", "10.0.0[.]2", "[::1]:80", "10.0.0.3", "10.0.0.4"];
  const windows = `\ufeff${text.replaceAll("\n", "\r\n")}\r\n`, wide = (it) => Buffer.from(it, "utf16le");
  const files = [
    text,
    windows,
    text.replaceAll("\n", "\r"),
    text.replaceAll("10.", "\x1b[01;31m\x1b[K$&\x1b[m"),
    wide(windows),
    wide(windows).swap16(),
    wide(text),
    gzipSync(wide(windows)),
  ];
  for (const file of files) {
    assert.deepEqual(await read(file, "host"), { values, said: [] });
    assert.deepEqual(await read(trickle(join(file), 3), "host"), { values, said: [] });
  }
  assert.deepEqual((await read("80 443\n8000 - 8100, 22", "port")).values, ["80", "443", "8000 - 8100", "22"]);
  assert.deepEqual((await read("evil [.] example\nhxxp://a.example/#x", "name")).values, [
    "evil[.]example",
    "hxxp://a.example/#x",
  ]);
});

Deno.test("readList names each line that it cannot read", async () => {
  const { values, said } = await read(`10.0.0.1\n10.0.0.2,scanner\n${"nonsense\n".repeat(6)}`, "host");
  assert.deepEqual(values, ["10.0.0.1", "10.0.0.2"]);
  assert.match(said[0], /^Line 2 of .* is partly left out: cannot use "scanner"/);
  assert.match(said[1], /^Line 3 of .* is left out/);
  assert.match(said.at(-1), /either: 7, 8$/);
  await fails(readList(join("80\nhttp"), "port"), "INVALID_ARGUMENT", /line 2: cannot use "http"/);
  const log = await read(`${RECORD}\n{"ts":1\n{\n  "ts": 1,\n${RECORD}\n`, "log");
  assert.deepEqual(log.values, [RECORD]);
  assert.match(log.said.join("\n"), /^Line 2 .* cut short.*\nLine 3 .* has no end$/);
});

Deno.test("readList keeps the whole lines of a gzip file that is cut, and says so", async () => {
  const { values, said } = await read(gzipSync(ABSENT.join("\n")).subarray(0, 5000), "host");
  assert.deepEqual(values, ABSENT.slice(0, values.length));
  assert.match(said.join(), new RegExp(`only up to line ${values.length}:`));
});

Deno.test("readList refuses a capture, and a list with nothing in it", async () => {
  for (const capture of [captureOf(FRAMES.slice(0, 9)), join(le.pcapHeader(), "\na.example\n")]) {
    for (const kind of ["host", "name", "log"]) await fails(read(capture, kind), "MALFORMED", /not lines of text/);
  }
  for (const text of ["", "# none\n\n"]) await fails(read(text, "host"), "INVALID_ARGUMENT", /nothing but comments/);
});

Deno.test("the command line takes @FILE and @-", async () => {
  using temp = scratch();
  const path = temp.file("few.pcapng", captureOf(FRAMES.slice(5999, 6002)));
  const lists = { host: "8.8.8[.]8", port: "54585", "community-id": SELECTIONS[1].communityId };
  const flags = Object.entries(lists).flatMap(([flag, text]) => [`--${flag}`, `@${temp.file(flag, join(text))}`]);
  const found = await must("capseek", ["packets", path, "--json", ...flags, "--log", "@-"], {
    input: gzipSync(`${RECORD}\nx`),
  });
  assert.deepEqual(await numbers(found.json()), [2]);
  assert.match(found.err, /Line 2 of standard input is left out/);
  assert.match((await refused(["packets", path, "--host", `@${temp.path("none")}`])).err, /none.*no such file/i);
  assert.match((await refused(["packets", "-", "--host", "@-"])).err, /standard input twice/);
});

Deno.test("a flow index spares reading for logs, Community IDs and long lists", async () => {
  using temp = scratch();
  const file = new CountingFile(captureOf(FRAMES));
  await using capture = await open(file, { index: temp.path("index") });
  await indexFlows(capture);
  for (const query of SELECTIONS) {
    const cost = await file.cost(async () => assert.deepEqual(await numbers(capture.packets(query)), [6001]));
    assert.ok(cost < file.bytes().length / 4, `${Object.keys(query)} read ${cost} bytes`);
  }
});

Deno.test("a catalogue spares reading captures for them", needs("strace"), async () => {
  using temp = scratch();
  using out = scratch();
  // Only a large capture in a folder has an index of its own.
  const bulk = le.epb(T0 * 1e6 + 2_999_000, join(FRAMES[0], new Uint8Array(60_000)));
  fs.appendFileSync(writeParts(temp)[0], join(Array(300).fill(bulk)));
  await must("capseek", ["index", temp.folder, "--flows"]);
  const wrapper = ["strace", "-f", "-y", "-e", "trace=read,pread64", "-o", out.path("trace")];
  for (const flags of [["--log", RECORD], ["--community-id", SELECTIONS[1].communityId], ["--host", "@-"]]) {
    const input = [...ABSENT, "8.8.8.8:53"].join("\n");
    const found = await must("capseek", ["packets", temp.folder, "--json", ...flags], { wrapper, input });
    // An ID cannot be looked up in the catalogue, so the small captures are read.
    const reads = fs.readFileSync(out.path("trace"), "utf8").matchAll(/part[013]\.pcapng>.* = (\d+)$/gm);
    const cost = reads.reduce((sum, [, count]) => sum + Number(count), 0);
    assert.deepEqual(await numbers(found.json()), [6301]);
    assert.ok(cost <= (flags[0] === "--community-id" ? 2_000_000 : 0), `${flags[0]} read ${cost} bytes`);
  }
});

Deno.test("the workers on a queue take long lists and a host's port", needs(REDIS_SERVER), async () => {
  using temp = scratch();
  const parts = writeParts(temp);
  await using redis = await startRedis();
  await using _worker = await startWorker(redis.url, temp.folder);
  await using capture = await open(parts, { queue: redis.url });
  for (const query of SELECTIONS) assert.deepEqual(await numbers(capture.packets(query)), [6001]);
});

Deno.test("an export to a folder knows a part that was made from another list", async () => {
  using temp = scratch();
  using out = scratch();
  const parts = writeParts(temp), folder = `${out.folder}/`, { host } = SELECTIONS[3];
  for (const rowCount of [1, 0]) assert.equal((await exportTable(parts, folder, { host })).rowCount, rowCount);
  await assert.rejects(exportTable(parts, folder, { host: host.with(2500, "10.0.0.2") }), /selection/);
});

Deno.test("a list without its @, or an IPv6 host and port without brackets, is refused with the right spelling", async () => {
  using temp = scratch();
  const path = temp.file("a.pcapng", captureOf(FRAMES.slice(0, 1))), list = temp.file("list.txt", join("example.com"));
  for (const flag of ["--name", "--host", "--log"]) {
    const { code, err } = await cli(["packets", path, flag, list]);
    assert.deepEqual([code, err], [2, `capseek: Cannot select by a file's name: @${list} selects by its lines\n`]);
  }
  assert.match((await refused(["packets", path, "--host", "::1:17701"])).err, /needs brackets, as in \[::1\]:17701/);
});

Deno.test("readList takes the names of a block list that is written as a hosts file", async () => {
  const text = "0.0.0.0 evil.example\n127.0.0.1\ta.example b.example # two\n0.0.0.0\n";
  const names = await readList(new MemoryFile(new TextEncoder().encode(text)), "name");
  assert.deepEqual(names, ["evil.example", "a.example", "b.example", "0.0.0.0"]);
});
