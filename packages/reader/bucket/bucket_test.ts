import assert from "node:assert/strict";
import fs from "node:fs";
import { dirname } from "node:path";
import { gzipSync } from "node:zlib";
import { append, exportTable, flows, follow, merge, open, publishIndex, slice, split, sql, verify } from "capseek";
import { text } from "testing/bytes.ts";
import { REDIS_SERVER, startRedis, startWorker } from "testing/redis.ts";
import { startViewer } from "testing/viewer.ts";
import { at, bucket, bytesOf, captureAt, fault, hostOf, needsS3 } from "testing/s3.ts";
import { fails, loadedAtOnceBy, packetsIn, range, readAll, root, run, sample, shell } from "testing/support.ts";

const CAPTURES = /\.pcap(\?|$)/;
const SHARDS = /\/shards\//;
const during = (from, to = from + 1) => ({ since: at(from), until: at(to) });
const brief = ({ number, timestampNs, file }) => [number, timestampNs, file.split("/").at(-1)];

/** Writes the same objects into a local folder, which is the judge. */
function mirror(s3, objects) {
  for (const [key, bytes] of Object.entries(objects)) {
    const path = s3.temp.path(`mirror/${key}`);
    fs.mkdirSync(dirname(path), { recursive: true });
    if (bytes) fs.writeFileSync(path, bytes);
    else fs.rmSync(path);
  }
  return s3.temp.path("mirror/");
}

Deno.test("a prefix of 1,500 objects", needsS3(), async (t) => {
  // Two sensors take turns, so that the order of keys is not that of times.
  const keyOf = (second) => `site/${second % 4 ? "a" : "b"}/${String(second).padStart(4, "0")}.pcap`;
  const objects = Object.fromEntries(range(0, 1499).map((n) => [keyOf(2 * n), captureAt(2 * n)]));
  await using s3 = await bucket(objects);
  const [prefix, folder] = [`${s3.root}site/`, `${mirror(s3, objects)}site/`];
  const agrees = async (query, below = "") => {
    s3.fresh();
    const [ours, local] = [await readAll(prefix + below, query), await readAll(folder + below, query)];
    assert.ifError(ours.error);
    assert.deepEqual(ours.packets.map(brief), local.packets.map(brief));
    assert.deepEqual(ours.warnings.map(({ code }) => code), local.warnings.map(({ code }) => code));
    return ours.packets.length;
  };

  await t.step("is read with one request for each, overlapping, and nothing is written", async () => {
    await using capture = await open(prefix);
    assert.equal((await capture.summary()).fileCount, 1500);
    assert.equal(s3.matching(CAPTURES).length, 1500);
    assert.equal(s3.requests.filter(({ isListing }) => isListing).length, 2);
    assert.ok(s3.mostAtOnce >= 8, `${s3.mostAtOnce} at once`);
    assert.ok(s3.requests.every(({ method }) => method === "GET"));
    s3.recount();
    assert.equal((await packetsIn(prefix, during(700))).length, 3);
    assert.equal(s3.matching(CAPTURES).length, 1, "the cache is used");
  });

  let shardCount;
  await t.step("is published under its .capseek/", async () => {
    s3.recount();
    assert.equal((await publishIndex(prefix)).packetCount, 4500);
    assert.ok(s3.requests.every(({ method, url }) => method === "GET" || url.includes("/site/.capseek/")));
    shardCount = (await s3.keys("site/.capseek/shards/")).length / 2;
    assert.ok(shardCount >= 3, `${shardCount} shards`);
  });

  await t.step("answers a time query on another machine from one shard and one object", async () => {
    assert.equal(await agrees(during(1400)), 3);
    assert.deepEqual([s3.matching(SHARDS).length, s3.matching(CAPTURES).length, s3.requests.length], [1, 1, 5]);
    assert.ok(bytesOf(s3.matching(/./)) < 100_000, `${bytesOf(s3.matching(/./))} bytes`);
    for (const query of [{ last: 2 }, { limit: 1 }, { limit: 1, reverse: true }, { from: 2000, to: 2001 }]) {
      await agrees(query);
      assert.equal(s3.matching(SHARDS).length, 1, JSON.stringify(query));
    }
    s3.fresh();
    await using capture = await open(prefix);
    const statement = `select count(*) as n from packets where timestamp_ns between ${at(1400)} and ${at(1401)}`;
    assert.equal(Number((await Array.fromAsync(sql(capture, statement)))[0].n), 3);
    assert.deepEqual([s3.matching(SHARDS).length, s3.matching(CAPTURES).length], [1, 1]);
    assert.equal(await agrees(during(9000)), 0);
    assert.equal(s3.matching(SHARDS).length, 0);
  });

  await t.step("answers a host query from the digests and one object", async () => {
    assert.equal(await agrees({ host: hostOf(2222) }), 3);
    assert.equal(s3.matching(CAPTURES).length, 1);
    assert.ok(s3.requests.length <= 4 + 6 * shardCount, `${s3.requests.length} requests`);
  });

  await t.step("overlaps the requests of a scan, through shards in either direction", async () => {
    s3.intercept = () => new Promise((resolve) => setTimeout(resolve, 10));
    assert.equal(await agrees(during(100, 300)), 300);
    assert.equal(s3.matching(CAPTURES).length, 100);
    assert.ok(s3.mostAtOnce >= 8, `${s3.mostAtOnce} at once`);
    s3.intercept = undefined;
    const packets = range(0, 14).map((n) => 1 + 300 * n);
    for (const reverse of [false, true]) assert.equal(await agrees({ packets, reverse }), 15);
    await agrees({ since: "+1000s", until: "+1004s" });
  });

  await t.step("serves cursors, summaries and a prefix below it", async () => {
    await using ours = await open(prefix);
    await using local = await open(folder);
    for (const number of [-1, 2500, 1]) {
      assert.deepEqual(brief(await ours.packet(number)), brief(await local.packet(number)));
    }
    assert.equal((await ours.seekSection(800)).number, 800);
    const summary = async (capture) => JSON.stringify(await capture.summary({ maxListed: 0 }));
    assert.equal(await summary(ours), await summary(local));
    assert.equal(await agrees(during(1400, 1408), "b/"), 6);
    assert.equal(s3.matching(CAPTURES).length, 2);
  });

  await t.step("notices objects that were added, replaced or deleted since", async () => {
    const changes = [
      [{ "site/a/9999.pcap": captureAt(5000) }, 5000, 3],
      [{ "site/0.pcap": captureAt(1401) }, 1401, 3],
      [{ [keyOf(10)]: captureAt(2801) }, 2801, 3],
      [{ [keyOf(2996)]: undefined }, 2996, 0],
      [{ "site/b/1000x.pcap": captureAt(600) }, 600, 6],
      [{ "site/b/1000x.pcap": captureAt(600, { size: 1 }) }, 600, 6],
      [{ "site/torn.pcap": captureAt(2001).subarray(0, -5), "site/notes.txt": text("no capture") }, 2001, 2],
    ];
    for (const [change, second, count] of changes) {
      mirror(s3, change);
      for (const [key, bytes] of Object.entries(change)) await (bytes ? s3.put({ [key]: bytes }) : s3.remove(key));
      assert.equal(await agrees(during(second)), count);
      assert.ok(s3.matching(CAPTURES).length <= 8);
      await agrees({ last: 4 });
    }
  });

  await t.step("stays valid when two publish at once, each reading only what is new", async () => {
    s3.fresh();
    for (const { code, err } of await Promise.all([1, 2].map(() => s3.cli("index", prefix, "--publish")))) {
      assert.equal(code, 0, err);
    }
    assert.ok(s3.matching(CAPTURES).length <= 10);
    assert.equal(await agrees(during(2801)), 3);
    assert.deepEqual([s3.matching(SHARDS).length, s3.matching(CAPTURES).length], [2, 1]);
    assert.equal(await agrees({ host: hostOf(600) }), 6);
  });

  await t.step("fails rather than answers without a shard", async () => {
    let shards = 0;
    s3.intercept = ({ url }) => SHARDS.test(url) && ++shards > 1 && fault(404, "NoSuchKey");
    assert.match((await readAll(prefix, during(1400))).error.message, /a part of it is missing or damaged/);
  });
});

Deno.test("equal objects are warned of without a request for either", needsS3(), async () => {
  const objects = { "a.pcap": captureAt(1), "b.pcap": captureAt(1), "c.pcap": captureAt(2) };
  await using s3 = await bucket(objects);
  await publishIndex(s3.root);
  s3.fresh();
  const { warnings } = await readAll(s3.root, during(2));
  assert.deepEqual(warnings.map(({ message }) => message), [
    `${s3.root}a.pcap and ${s3.root}b.pcap have the same length and ETag, so their packets may count twice`,
  ]);
  assert.deepEqual(s3.matching(/[ab]\.pcap/), []);

  await s3.put({ "b.pcap": captureAt(1).with(-1, 1) });
  assert.deepEqual((await readAll(s3.root, during(2))).warnings, []);
});

Deno.test("a published index spares scanning a large object, however it is named", needsS3(), async () => {
  const big = captureAt(5, { count: 8000, size: 1000 });
  await using s3 = await bucket({ "p/q/big.pcap": big, "p/small.pcap": captureAt(1), "r/big.pcap": big });
  await publishIndex([`${s3.root}p/`, `${s3.root}r/big.pcap`]);
  for (const input of ["p/", "p/q/", "p/q/big.pcap", "r/big.pcap"]) {
    s3.fresh();
    const { packets, warnings } = await readAll(s3.root + input, { since: at(5) + 7_000_000n, limit: 1 });
    assert.deepEqual([packets[0].timestampNs, warnings], [at(5) + 7_000_000n, []]);
    assert.ok(bytesOf(s3.requests) < big.length / 4, `${input}: ${bytesOf(s3.requests)} bytes`);
    s3.fresh();
    assert.deepEqual(await packetsIn(s3.root + input, { port: 81 }), []);
    assert.ok(bytesOf(s3.requests) < big.length / 20, `${input}: ${bytesOf(s3.requests)} bytes`);
  }
  s3.fresh();
  assert.equal((await publishIndex(`${s3.root}p/`)).scannedBytes, 0);
  assert.equal(s3.requests.filter(({ method }) => method !== "GET").length, 1);
  const [index] = await s3.keys("p/.capseek/indexes/");
  await s3.remove(index);
  const { packets, warnings } = await readAll(`${s3.root}p/`, { last: 1 });
  assert.deepEqual([packets.length, warnings.map(({ code }) => code)], [1, ["INDEX_LOCATION"]]);
  await publishIndex(`${s3.root}p/`);
  assert.deepEqual(await s3.keys("p/.capseek/indexes/"), [index]);
});

Deno.test("a damaged catalogue hides nothing, and publishing mends it", needsS3(), async () => {
  await using s3 = await bucket({ "a.pcap": captureAt(1), "b.pcap": captureAt(2) });
  await publishIndex(s3.root);
  for (const key of await s3.keys(".capseek/")) {
    await s3.put({ [key]: text("rubbish") });
    for (const expected of [["INDEX_LOCATION"], []]) {
      s3.fresh();
      const { packets, warnings } = await readAll(s3.root, { host: hostOf(2) });
      assert.deepEqual([packets.length, warnings.map(({ code }) => code)], [3, expected], key);
      await publishIndex(s3.root);
    }
  }
});

Deno.test("publishing deletes only its own files, once they are unused and old", needsS3(), async () => {
  const [old, young] = ["0", "1"].map((digit) => `.capseek/shards/${digit.repeat(32)}`);
  await using s3 = await bucket({ "a.pcap": captureAt(1) });
  await publishIndex(s3.root);
  const used = await s3.keys(".capseek/shards/");
  const item = (key, year) =>
    `<Contents><Key>${key}</Key><Size>1</Size><ETag>e</ETag><LastModified>${year}-01-01</LastModified></Contents>`;
  const items = [".capseek/catalogue.json.gz", ".capseek/notes", old, young, ...used].sort()
    .map((key) => item(key, key === young || key.endsWith(".gz") ? 2021 : 2020));
  s3.intercept = ({ url }) =>
    url.includes("prefix=.capseek") && { body: `<ListBucketResult>${items.join("")}</ListBucketResult>` };
  await publishIndex(s3.root);
  const deleted = s3.requests.filter(({ method }) => method === "DELETE").map(({ url }) => url.replace(/^\/.*?\//, ""));
  assert.deepEqual(deleted, [old]);
});

Deno.test("objects that are archived, replaced or deleted after the listing are told of", needsS3(), async () => {
  await using s3 = await bucket(Object.fromEntries([1, 2, 3].map((second) => [`${second}.pcap`, captureAt(second)])));
  await publishIndex(s3.root);
  s3.intercept = ({ url }) => url.includes("/2.pcap") && fault(403, "InvalidObjectState");
  assert.equal((await packetsIn(s3.root, during(1))).length, 3);
  assert.match((await readAll(s3.root)).error.message, /2\.pcap: it is archived/);
  await fails(open(s3.root, { index: ":memory:" }), "UNAVAILABLE", /2\.pcap: it is archived/);
  s3.intercept = ({ url }) => url.includes("/1.pcap") && fault(404, "NoSuchKey");
  assert.deepEqual((await readAll(s3.root)).warnings.map(({ code }) => code), ["FILE_GONE"]);
  s3.intercept = undefined;
  await using capture = await open(s3.root);
  await capture.seekSection(1);
  await s3.put({ "2.pcap": captureAt(8) });
  await fails(capture.nextSection(), "CHANGED", /2\.pcap: it has been deleted or overwritten/);
});

Deno.test("every edit and query gives for a prefix what it gives for a folder", needsS3(), async () => {
  const objects = { "10.pcap": captureAt(1), "9.pcap.gz": gzipSync(captureAt(1)), "x/s": fs.readFileSync(sample) };
  await using s3 = await bucket({ ...objects, empty: new Uint8Array(0), "notes.txt": text("no capture") });
  const folder = mirror(s3, objects);
  const results = [];
  for (const [name, input] of Object.entries({ ours: s3.root, local: folder })) {
    const out = (file) => s3.temp.path(`${name}-${file}`);
    await slice([`${input}x/s`, `${input}10.pcap`, input], out("slice.pcapng"));
    await merge([input], out("merge.pcapng"));
    await merge([input], out("port.pcapng"), { port: 80 });
    await append(out("slice.pcapng"), [input]);
    const { parts } = await split(input, out("parts"), { every: 50 });
    await using capture = await open(input);
    results.push([
      ...["slice", "merge", "port"].map((file) => fs.readFileSync(out(`${file}.pcapng`), "hex")),
      parts.length,
      (await verify(input)).packetCount,
      (await Array.fromAsync(flows(capture))).length,
      await Array.fromAsync(sql(capture, "select count(*), sum(original_length) from packets")),
    ]);
  }
  assert.deepEqual(results[0], results[1]);
  assert.equal(results[0][4], 115, "the compressed copy is left out");
  assert.ok(s3.requests.every(({ method }) => method === "GET"));
  await fails(follow(s3.root).next(), "INVALID_ARGUMENT", /only a local file can be followed/);
  await fails(slice(sample, `${s3.root}out.pcapng`), "UNSUPPORTED", /a bucket is only an input/);
  await fails(split(sample, s3.root, { every: 5 }), "UNSUPPORTED", /a bucket is only an input/);
  await fails(exportTable(sample, s3.root), "UNSUPPORTED", /a bucket is only an input/);
  await fails(publishIndex(folder), "INVALID_ARGUMENT", /only that of an s3:/);
});

Deno.test("edits that take objects one by one open the next ones meanwhile", needsS3(), async () => {
  await using s3 = await bucket(
    Object.fromEntries(range(1, 30).map((second) => [`${second}.pcap`, captureAt(second)])),
  );
  s3.intercept = () => {
    // Looking into each object overlaps in any case, so counting starts after that.
    if (s3.requests.length === 45) s3.mostAtOnce = 0;
    return new Promise((resolve) => setTimeout(resolve, 20));
  };
  for (const edit of [() => verify(s3.root), () => merge([s3.root], s3.temp.path("out.pcapng"))]) {
    s3.recount();
    assert.equal((await edit()).packetCount, 90);
    assert.ok(s3.mostAtOnce >= 4 && s3.requests.length <= 91, `${s3.mostAtOnce} at once of ${s3.requests.length}`);
  }
});

Deno.test("the viewer serves a prefix", needsS3(), async () => {
  await using s3 = await bucket({ "a.pcap": captureAt(1), "b.pcap": captureAt(2) });
  await using viewer = await startViewer([s3.root], { env: s3.env, clearEnv: true });
  await viewer.ready();
  assert.equal((await viewer.get("packet", { number: 6 })).number, 6);
});

Deno.test("an export to a folder fetches only the objects whose ETags have changed", needsS3(), async () => {
  await using s3 = await bucket({ "a.pcap": captureAt(1), "b?.pcap": captureAt(2) });
  const states = async () => (await exportTable(s3.root, s3.temp.path("parts/"))).parts.map(({ state }) => state);
  assert.deepEqual(await states(), ["new", "new"]);
  s3.recount();
  assert.deepEqual(await states(), ["unchanged", "unchanged"]);
  assert.equal(s3.requests.length, 1);
  await s3.put({ "b?.pcap": captureAt(3) });
  assert.deepEqual(await states(), ["unchanged", "replaced"]);
  await s3.remove("a.pcap");
  assert.deepEqual(await states(), ["unchanged", "stale"]);
});

const withWorkers = { ...needsS3(REDIS_SERVER), sanitizeOps: false, sanitizeResources: false };

Deno.test("workers publish, scan and export a prefix, and only one that they are allowed", withWorkers, async () => {
  const big = captureAt(5, { count: 2000, size: 1000 });
  const small = range(10, 12).map((second) => [`p/${second}.pcap`, captureAt(second)]);
  // A capture with a torn tail ends a shard, so that the scan goes through placeholders.
  await using s3 = await bucket({
    "p/big.pcap": big,
    "p/torn.pcap": captureAt(7).subarray(0, -1),
    ...Object.fromEntries(small),
  });
  await using redis = await startRedis();
  await using _worker = await startWorker(redis.url, `${s3.root}p/`, s3.temp.folder);
  const [prefix, options] = [`${s3.root}p/`, { queue: redis.url }];
  await fails(publishIndex(s3.root, options), "ACCESS_DENIED", /outside the worker's --allow/);
  assert.deepEqual(await s3.keys(".capseek/"), []);
  assert.equal((await publishIndex(prefix, options)).packetCount, 2011);
  assert.equal((await s3.keys("p/.capseek/indexes/")).length, 1);
  s3.fresh();
  const query = { contains: Uint8Array.of(10, 1, 0, 11) };
  const [queued, here] = [await readAll(prefix, query, options), await readAll(prefix, query)];
  assert.deepEqual([queued.packets.map(brief), queued.warnings], [here.packets.map(brief), here.warnings]);
  assert.equal(here.packets.length, 3);
  for (const state of ["new", "unchanged"]) {
    const { parts } = await exportTable(prefix, s3.temp.path("parts/"), options);
    assert.deepEqual(parts.map((part) => part.state), Array(5).fill(state));
  }
});

Deno.test("docs/buckets.md: its commands run, and store no secret", needsS3(), async () => {
  await using s3 = await bucket({ "site1/a.pcapng": fs.readFileSync(sample), "site1/b.pcap": captureAt(7) });
  const lines = fs.readFileSync(`${root}docs/buckets.md`, "utf8").split("\n").filter((it) => /^capseek .*s3:/.test(it));
  assert.ok(lines.length >= 4);
  await shell(lines.join("\n").replaceAll("s3://captures/", s3.root), {
    cwd: s3.temp.folder,
    env: s3.env,
    clearEnv: true,
  });
  assert.equal(fs.readdirSync(s3.temp.path("packets")).length, 2);
  // grep exits with 1 when it finds nothing, and with 2 when it fails.
  assert.equal((await run("grep", ["-r", "test-secret", s3.temp.folder])).code, 1);
});

Deno.test("local work loads nothing of buckets", async () => {
  for (const entry of ["tools/capseek.ts", "packages/cli/commands/index.ts", "packages/reader/set/capture_set.ts"]) {
    const loaded = await loadedAtOnceBy(entry);
    assert.deepEqual(loaded.filter((name) => /handlers\/s3\/|reader\/bucket\/|index\/published\//.test(name)), []);
  }
});
