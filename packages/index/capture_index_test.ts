import assert from "node:assert/strict";
import { open } from "capseek";
import { loadSqlite } from "@capseek/index";
import { join, kinds, le, parts, payload, T0_NS, text } from "testing/bytes.ts";
import { CountingFile, essence, fails, must, needs, packetsIn, range, scratch, until } from "testing/support.ts";

const openDatabase = await loadSqlite();
const big = parts(le, "pcapng", 5000, (at) => 200 + at % 400);
const append = (path, bytes) => Deno.writeFileSync(path, bytes, { append: true });

async function build(input, options) {
  await using capture = await open(input, options);
  return await capture.buildIndex();
}

function sql(path, statements) {
  const database = openDatabase(path);
  database.exec(statements);
  database.close();
}

/** The index must give what reading forwards gives. */
async function assertTrue(path) {
  const forwards = (await packetsIn(path)).map((p) => [p.number, p.offset, p.timestampNs, p.linkType]);
  await using capture = await open(path);
  const backwards = await Array.fromAsync(capture.packets({ reverse: true, since: 0n }));
  assert.deepEqual(backwards.reverse().map((p) => [p.number, p.offset, p.timestampNs, p.linkType]), forwards);
  assert.equal((await capture.packet(-1)).offset, forwards.at(-1)[1]);
  assert.equal((await capture.summary()).packetCount, forwards.length);
}

Deno.test("the index is written beside the capture when asked for, and then reused", async () => {
  using temp = scratch();
  const path = temp.file("a.pcapng", big.bytes);
  Deno.chmodSync(path, 0o600);
  await assertTrue(path);
  assert.deepEqual(temp.list(), ["a.pcapng"]);
  assert.partialDeepStrictEqual(await build(path), { path: `${path}.capseek`, scannedBytes: big.bytes.length });
  assert.equal((await build(path)).scannedBytes, 0);
  assert.deepEqual(temp.list(), ["a.pcapng", "a.pcapng.capseek"]);
  assert.equal(Deno.statSync(`${path}.capseek`).mode & 0o777, 0o600);
  await using capture = await open(path);
  assert.equal((await capture.buildIndex({ rebuild: true })).scannedBytes, big.bytes.length);
});

Deno.test("a capture of 16 MiB gets an index file when it first needs one, and not for reading forwards", async () => {
  using temp = scratch();
  const path = temp.file("a.pcapng", join(big.header, Array(17).fill(le.epb(1, new Uint8Array(2 ** 20)))));
  await packetsIn(path);
  assert.deepEqual(temp.list(), ["a.pcapng"]);
  await packetsIn(path, { from: -1 });
  assert.deepEqual(temp.list(), ["a.pcapng", "a.pcapng.capseek"]);
});

for (const { b, format } of kinds) {
  Deno.test(`a capture that grew is indexed from where the index stopped (${format}, ${b.order})`, async () => {
    using temp = scratch();
    const { header, packets } = parts(b, format, 300);
    const more = join(
      packets.slice(200),
      format === "pcap" ? [] : [b.idb(101), b.epb(5, payload(3), { id: 1 }), header],
    );
    const path = temp.file("a", join(header, packets.slice(0, 200), more.subarray(0, 30)));
    await build(path);
    append(path, more.subarray(30));
    assert.equal((await build(path)).scannedBytes, more.length);
    await assertTrue(path);

    await using capture = await open(path);
    const { packetCount } = await capture.summary();
    append(path, packets[0]);
    assert.equal((await capture.buildIndex()).scannedBytes, packets[0].length);
    assert.equal((await capture.packet(-1)).number, packetCount + 1);
  });
}

Deno.test("a capture that was replaced, shortened or edited in place is indexed anew", async () => {
  const other = parts(le, "pcapng", 6000, (at) => 201 + at % 400).bytes;
  const changes = {
    "overwritten by a larger one": (path) => Deno.writeFileSync(path, other),
    "shortened": (path) => Deno.truncateSync(path, join(big.header, big.packets.slice(0, 99)).length),
    "edited with its time set back"(path) {
      const { atime, mtime } = Deno.statSync(path);
      const packets = big.packets.with(2345, le.epb(2n ** 60n, payload(200 + 2345 % 400)));
      Deno.writeFileSync(path, join(big.header, packets));
      Deno.utimeSync(path, atime, mtime);
    },
  };
  for (const [name, change] of Object.entries(changes)) {
    using temp = scratch();
    const path = temp.file("a", big.bytes);
    Deno.utimeSync(path, 1000, 1000);
    await build(path);
    change(path);
    assert.equal((await build(path)).scannedBytes, Deno.statSync(path).size, name);
    await assertTrue(path);
  }
});

Deno.test("a large capture's edit between the samples is noticed by its change time", async () => {
  using temp = scratch();
  const path = temp.file("a", join(Array(9).fill(big.bytes)));
  Deno.utimeSync(path, 1000, 1000);
  await build(path);
  const { ctime } = Deno.statSync(path);
  await until(() => Date.now() > ctime.getTime() + 1050);
  using file = Deno.openSync(path, { write: true });
  file.seekSync(join(big.header, big.packets.slice(0, 99)).length + 12, 0);
  file.writeSync(le.ticks(2n ** 60n));
  Deno.utimeSync(path, 1000, 1000);
  assert.equal((await packetsIn(path, { since: 2n ** 60n * 1000n }))[0]?.number, 100);
});

Deno.test("an edit that the fingerprint misses is caught when its run is read", async () => {
  using temp = scratch();
  const index = temp.path("index");
  await build(big.bytes, { index });
  const split = [le.epb(1, payload(100)), le.block(0x80000001, new Uint8Array(big.packets[2345].length - 144))];
  await using capture = await open(join(big.header, big.packets.with(2345, split)), { index });
  assert.equal((await capture.buildIndex()).scannedBytes, 0);
  assert.equal((await capture.packet(2346)).capturedLength, 100);
});

Deno.test("an index that is damaged or of another schema version is built anew", async () => {
  const scribble = (from) => (path) => {
    const bytes = Deno.readFileSync(path);
    Deno.writeFileSync(path, bytes.fill(0x55, from));
  };
  const changes = [
    (path) => sql(path, "PRAGMA user_version = 99"),
    (path) => sql(path, "DROP TABLE runs"),
    (path) =>
      sql(path, "DELETE FROM runs WHERE first_block = (SELECT max(first_block) FROM runs WHERE offset < 999999)"),
    (path) => sql(path, "DELETE FROM state"),
    (path) => sql(path, "DELETE FROM packet_runs"),
    (path) => sql(path, "UPDATE spans SET latest_ns = '-1'"),
    (path) => sql(path, "UPDATE runs SET first_packet = first_packet + 1"),
    (path) => sql(path, "UPDATE interfaces SET description = zeroblob(20)"),
    (path) => sql(path, "UPDATE state SET json = replace(json, '5000', '4000')"),
    (path) => Deno.truncateSync(path, 20_000),
    (path) => Deno.truncateSync(path, 0),
    scribble(100),
    scribble(16_384),
  ];
  using temp = scratch();
  const path = temp.file("a", big.bytes);
  for (const change of changes) {
    await build(path);
    change(`${path}.capseek`);
    await assertTrue(path);
    assert.equal((await build(path)).scannedBytes, 0, String(change));
  }
});

Deno.test("a file that is not our index is never overwritten", async () => {
  using temp = scratch();
  const path = temp.file("a", big.bytes);
  sql(temp.file("database", text("")), "CREATE TABLE notes (text)");
  for (const content of [text("my notes"), Deno.readFileSync(temp.path("database"))]) {
    const taken = temp.file("a.capseek", content);
    await fails(build(path, { index: taken }), "EXISTS", /not a capseek index/);
    const { err, json } = await must("capseek", ["index", path, "--json"], { env: { XDG_CACHE_HOME: temp.folder } });
    assert.match(err, /warning: .*not a capseek index/);
    assert.ok(json()[0].path.startsWith(temp.path("capseek/")));
    await assertTrue(path);
    assert.deepEqual(Deno.readFileSync(taken), content);
  }
  await fails(build(path, { index: path }), "EXISTS");
  assert.deepEqual(Deno.readFileSync(path), big.bytes);
});

Deno.test(
  "in a read-only folder the index goes to the cache folder",
  needs(Deno.uid() !== 0 || "setpriv"),
  async () => {
    using temp = scratch();
    Deno.mkdirSync(temp.path("evidence"));
    const path = temp.file("evidence/a", big.bytes);
    const env = {
      XDG_CACHE_HOME: temp.folder,
      DENO_DIR: (await must(Deno.execPath(), ["info", "--json"])).out.match(/"denoDir": "(.*)"/)[1],
    };
    // Root ignores permissions unless it gives up that power.
    const wrapper = Deno.uid() === 0 ? ["setpriv", "--bounding-set=-dac_override"] : [];
    const index = async () => (await must("capseek", ["index", path, "--json"], { env, wrapper })).json()[0];
    Deno.chmodSync(temp.path("evidence"), 0o555);
    try {
      const first = await index();
      assert.ok(first.path.startsWith(temp.path("capseek/a-")), first.path);
      assert.partialDeepStrictEqual(await index(), { path: first.path, scannedBytes: 0, packetCount: 5000 });
    } finally {
      Deno.chmodSync(temp.path("evidence"), 0o755);
    }
  },
);

Deno.test("an interrupted build resumes", async () => {
  using temp = scratch();
  const path = temp.file("a", big.bytes);
  const interruption = new AbortController();
  const onProgress = ({ bytes }) => bytes > 1_000_000 && interruption.abort();
  await assert.rejects(build(path, { signal: interruption.signal, onProgress }), { name: "AbortError" });
  const { scannedBytes } = await build(path);
  assert.ok(scannedBytes > 0 && scannedBytes < big.bytes.length - 1_000_000, `${scannedBytes}`);
  await assertTrue(path);
});

Deno.test("callbacks get an index at a given path", async () => {
  using temp = scratch();
  const index = temp.path("index");
  await build(new CountingFile(big.bytes), { index });
  const file = new CountingFile(big.bytes);
  await using capture = await open(file, { index });
  assert.equal((await capture.packet(4000)).timestampNs, T0_NS + 3_999_000_000n);
  assert.ok(file.bytesRead < 32 * 1024, `${file.bytesRead}`);
});

Deno.test("several processes build one index at once", async () => {
  using temp = scratch();
  const path = temp.file("a", join(Array(12).fill(big.bytes)));
  const results = await Promise.all(
    range(1, 4).map((at) =>
      must("capseek", at % 2 ? ["info", path, "--json"] : ["index", path, "--rebuild", "--json"])
    ),
  );
  assert.deepEqual(results.map(({ json, err }) => [json()[0].packetCount, err]), Array(4).fill([60_000, ""]));
  assert.equal((await build(path)).scannedBytes, 0);
});

Deno.test("an open capture outlives another's rebuilding and extending of its index", async () => {
  using temp = scratch();
  const path = temp.file("a", big.bytes);
  await using first = await open(path);
  await first.buildIndex();
  append(path, big.packets[0]);
  await build(path);
  assert.equal((await (await first.previousSection()).previousBlock()).number, 5003);
  await using second = await open(path);
  await second.buildIndex({ rebuild: true });
  assert.deepEqual(essence(await first.packet(3000)), essence(await second.packet(3000)));
});

Deno.test("an open capture keeps up with growth and rewriting", async () => {
  using temp = scratch();
  const { header, packets } = parts(le, "pcap", 6);
  const path = temp.file("a", join(header, packets.slice(0, 3)));
  Deno.utimeSync(path, 1000, 1000);
  await using capture = await open(path);
  assert.equal((await capture.packet(-1)).number, 3);
  append(path, join(packets.slice(3)));
  Deno.utimeSync(path, 2000, 2000);
  assert.equal((await capture.packet(5)).number, 5);
  temp.file("a", join(le.pcapHeader({ link: 101 }), packets));
  assert.equal((await capture.packet(2)).linkType, 101);
  (await capture.block(2)).data.fill(0);
  assert.deepEqual((await capture.block(2)).data, payload(60));
});
