import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { Queue } from "bullmq";
import { exportTable, indexFlows, open, slice } from "capseek";
import { readerOf, select } from "@capseek/reader";
import { be, hex, join, le, T0, T0_NS, text } from "testing/bytes.ts";
import { hasLibpcap } from "testing/loopback.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import { REDIS_SERVER, startRedis, startWorker } from "testing/redis.ts";
import { cli, edited, fails, needs, range, readAll, root, sample, scratch, startCli, until } from "testing/support.ts";

const test = (name, body) =>
  Deno.test(name, { ...needs(REDIS_SERVER, hasLibpcap), sanitizeOps: false, sanitizeResources: false }, body);

const udp = (port, body) => ipv4(17, "10.0.0.1", "10.0.0.2", join(ports(40_000, port), text(body)));
const PLAIN = ethernet(0x0800, udp(80, "hay"));
const WANTED = ethernet(0x0800, udp(53, "Needle"));
const TAGGED = ethernet(0x8100, hex("0001 0800"), udp(53, "hay"));
const repeat = (block, count) => Buffer.alloc(block.length * count, block);

/** A section of 20,000 packets for each of `seconds`, with a few that match and a few that cannot be judged. */
function section(b, seconds) {
  return join(
    b.shb(),
    b.idb(),
    b.idb(147),
    b.dsb(),
    ...seconds.map((second) => {
      const packet = (data, options) => b.epb((T0 + second) * 1e6, data, options);
      const odd = [packet(TAGGED), packet(PLAIN.subarray(0, 20), { original: 99 }), packet(PLAIN, { id: 1 })];
      const hay = repeat(packet(PLAIN), 9998);
      return join(hay, odd, hay, packet(second % 3 ? PLAIN : WANTED), b.nrb());
    }),
  );
}

const LARGE = join(section(le, range(0, 7)), section(be, range(8, 12)));

function fillFolder(temp) {
  fs.mkdirSync(temp.path("ring"));
  const small = (n, data) => join(le.shb(), le.idb(), [PLAIN, data].map((it) => le.epb((T0 + n) * 1e6, it)), le.nrb());
  const special = {
    21: (n) => small(n, WANTED),
    22: (n) => small(n, TAGGED),
    24: (n) => gzipSync(small(n, WANTED)),
    26: (n) => join(be.pcapHeader(), be.record(T0 + n, 0, WANTED)),
    28: (n) => small(n, WANTED).subarray(0, -5),
    29: () => text("Dear reader, this is no capture."),
  };
  for (const n of range(20, 35)) temp.file(`ring/${n}`, special[n]?.(n) ?? small(n, PLAIN));
  temp.file("ring/large", LARGE);
  return temp.path("ring");
}

async function stage() {
  const stack = new AsyncDisposableStack();
  const [temp, redis] = [stack.use(scratch()), stack.use(await startRedis())];
  const worker = async (folder = temp.folder) => stack.use(await startWorker(redis.url, folder));
  const jobCount = async () =>
    Number(/cmdstat_rpush:calls=(\d+)/.exec(await redis.client.info("commandstats"))?.[1] ?? 0);
  return { temp, redis, queue: redis.url, stack, worker, jobCount, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}

async function listed(input, query, options) {
  const { packets, warnings, error } = await readAll(input, query, options);
  return { numbers: packets.map(({ number }) => number), warnings, error: error?.message };
}

async function assertSameSlice(input, selection, options) {
  const [alone, queued] = [
    await edited(slice, input, selection),
    await edited(slice, input, { ...selection, ...options }),
  ];
  assert.ok(Buffer.from(alone.bytes).equals(queued.bytes), Deno.inspect(selection));
  assert.deepEqual(queued.warnings, alone.warnings);
  return alone.report.packetCount;
}

const QUERIES = [
  { contains: "needle", ignoreCase: true },
  { filter: "udp port 53" },
  { port: 53, reverse: true },
  { port: "50-60", contains: text("Needle"), limit: 2 },
  { flow: 20_000, since: T0_NS + 2n * 10n ** 9n },
  { host: "10.0.0.1", packets: "5,9999-10003,150000-150002", interfaceId: 0 },
  { filter: "udp port 53", section: 2, from: 170_000 },
  { contains: "Needle", last: 2 },
  { contains: "nowhere.example" },
];

test("a scan on the queue gives the packets and the warnings of one thread", async () => {
  await using it = await stage();
  const { temp, queue } = it;
  await it.worker(), await it.worker();
  const folder = fillFolder(temp);
  const file = temp.file("large", LARGE);
  const sameAnswers = async (input, queries) => {
    for (const query of queries) {
      const before = await it.jobCount();
      const queued = await listed(input, query, { queue });
      assert.deepEqual(queued, await listed(input, query, { jobs: 1 }), Deno.inspect(query));
      assert.equal(queued.numbers.length > 0, query !== QUERIES.at(-1));
      assert.ok(await it.jobCount() > before);
    }
  };
  await sameAnswers(file, QUERIES);
  await sameAnswers(folder, QUERIES);
  const before = await it.jobCount();
  assert.equal(await assertSameSlice(file, { contains: "Needle" }, { queue }), 5);
  assert.ok(await it.jobCount() - before >= 3, "one file is several tasks");
  assert.equal(await assertSameSlice(folder, { port: 53 }, { queue }), 23);
  assert.equal(await assertSameSlice(file, { port: 1 }, { queue }), 0);

  const damaged = temp.file("damaged", join(LARGE.subarray(0, 15e6), new Uint8Array(400), LARGE.subarray(15e6)));
  const pcap = join(le.pcapHeader(), repeat(le.record(T0, 0, PLAIN), 140_000), le.record(T0, 0, WANTED));
  const packed = temp.file("packed", gzipSync(section(le, [0, 1]), { level: 1 }));
  for (const input of [damaged, temp.file("pcap", pcap), packed]) await sameAnswers(input, [QUERIES[0]]);

  for (const input of [file, folder]) {
    await using capture = await open(input, { queue });
    assert.ok((await indexFlows(capture)).hasFlows);
    await sameAnswers(input, QUERIES.slice(2, 5));
  }
  assert.deepEqual(await it.redis.client.keys("*"), []);
});

test("the caller reads only the runs that match", async () => {
  await using it = await stage();
  await it.worker();
  const file = it.temp.file("large", LARGE);
  await using capture = await open(file, { queue: it.queue });
  const picked = await Array.fromAsync(
    select(readerOf(capture), { contains: "Needle" }),
    ({ indexes }) => indexes.length,
  );
  assert.deepEqual(picked, [1, 1, 1, 1, 1]);
});

test("indexing and exporting on the queue give what one thread gives", async () => {
  await using it = await stage();
  const { temp, queue } = it;
  await it.worker();
  const folder = fillFolder(temp);
  const indexed = async (input, options) => {
    fs.rmSync(`${folder}/.capseek`, { recursive: true, force: true });
    await using capture = await open(input, options);
    return [await indexFlows(capture, { rebuild: true }), await capture.summary()];
  };
  for (const input of [folder, `${folder}/large`]) {
    const before = await it.jobCount();
    const queued = await indexed(input, { queue });
    assert.ok(await it.jobCount() > before && queued[0].scannedBytes >= LARGE.length);
    assert.deepEqual(queued, await indexed(input, { jobs: 1 }));
  }
  const exported = async (name, options) => {
    const warnings = [];
    const onWarning = (warning) => warnings.push(warning);
    const { rowCount, parts } = await exportTable(folder, temp.path(name), { port: 53, onWarning, ...options });
    return { rowCount, warnings, parts: parts.map(({ path, state }) => [state, fs.readFileSync(path, "base64")]) };
  };
  for (const rowCount of [23, 0]) {
    const before = await it.jobCount();
    const queued = await exported("queued/", { queue });
    assert.deepEqual(queued, await exported("alone/", {}));
    assert.deepEqual([queued.rowCount, await it.jobCount() - before], [rowCount, queued.parts.length]);
  }
});

test("workers write the parts of requests, files and hits", async () => {
  await using it = await stage();
  const { temp, queue } = it, incident = Deno.readFileSync(`${root}testdata/incident.pcapng`);
  await it.worker();
  const inputs = [temp.file("a.pcapng", incident), temp.file("b.pcapng", Deno.readFileSync(sample))];
  for (const table of ["requests", "files", "hits"]) {
    const exported = async (name, options) => {
      const { rowCount, parts } = await exportTable(inputs, temp.path(`${name}-${table}/`), {
        table,
        indicator: "evil.example",
        ...options,
      });
      return { rowCount, parts: parts.map(({ path }) => fs.readFileSync(path, "base64")) };
    };
    const before = await it.jobCount(), queued = await exported("queued", { queue });
    assert.deepEqual([queued, await it.jobCount() - before], [await exported("alone"), 2]);
    assert.ok(queued.rowCount > 0, table);
  }
});

test("a worker refuses inputs, indexes and parts outside its prefixes", async () => {
  await using it = await stage();
  const { temp, queue } = it;
  const folder = fillFolder(temp);
  await it.worker(folder);
  fs.symlinkSync(temp.file("secret", section(le, [0])), `${folder}/link`);
  const refused = (work) => fails(work, "ACCESS_DENIED", /outside the worker's --allow/);
  await refused(edited(slice, `${folder}/link`, { queue, port: 53 }));
  await refused(edited(slice, `${folder}/large`, { queue, port: 53, index: temp.path("index") }));
  await refused(open(folder, { queue }));
  await refused(exportTable(`${folder}/21`, `${folder}/../parts/`, { queue }));
  assert.deepEqual(temp.list(), ["ring", "secret"]);
  assert.deepEqual(await it.redis.client.keys("*"), []);
});

test("a file that changes after it was planned is judged by what it is then", async () => {
  await using it = await stage();
  await it.worker();
  const file = it.temp.file("large", LARGE);
  const warnings = [];
  await using capture = await open(file, { queue: it.queue, onWarning: ({ message }) => warnings.push(message) });
  const found = [];
  for await (const { number } of capture.packets({ contains: "Needle" })) {
    if (found.push(number) > 1) continue;
    // The last match goes, and one comes in a run that the workers may have cleared by now.
    using changed = Deno.openSync(file, { write: true });
    const bytes = Buffer.from(LARGE);
    for (const [at, word] of [[bytes.lastIndexOf("Needle"), "Noodle"], [bytes.indexOf("hay", 16e6) - 3, "Needle"]]) {
      changed.seekSync(at, Deno.SeekMode.Start);
      changed.writeSync(text(word));
    }
  }
  assert.deepEqual(found, (await listed(file, { contains: "Needle" })).numbers);
  assert.ok(!found.includes(260_000) && found.length === 5);
  assert.match(warnings.join(), /has changed since the scan was planned/);
});

Deno.test("work that cannot go to the queue is done here, with a word", needs(hasLibpcap), async () => {
  using temp = scratch();
  // No server is needed, so none is named that could be reached.
  const queue = "redis://";
  const bytes = section(le, [0]);
  const file = temp.file("small", bytes);
  fs.mkdirSync(temp.path("sealed"));
  const sealed = temp.file("sealed/large", LARGE);
  fs.chmodSync(temp.path("sealed"), 0o555);
  using _ = { [Symbol.dispose]: () => fs.chmodSync(temp.path("sealed"), 0o755) };
  const cases = [
    [ReadableStream.from([bytes]), { port: 53 }, /only files and s3/],
    [file, { port: 53, deep: true }, /--deep judges a fragment by earlier packets/],
    [sealed, { contains: "Needle", to: 20_000 }, /folder is read-only/],
    [file, { to: 2 }, /has no --filter/],
    [temp.file("large", LARGE), { contains: "Needle", to: 20_000, writeIndex: false }, /has no index to cut it/],
  ];
  for (const [input, options, reason] of cases) {
    const { warnings, report } = await edited(slice, input, { queue, ...options });
    assert.ok(report.packetCount > 0);
    assert.match(warnings.find(({ code }) => code === "QUEUE").message, reason);
  }
  const warnings = [];
  await exportTable(file, temp.path("one.parquet"), { queue, to: 1, onWarning: (it) => warnings.push(it.message) });
  assert.match(warnings[0], /workers write only the parts/);
});

test("the output is the same when a worker is killed and Redis restarts in mid-job", async () => {
  await using it = await stage();
  const { temp, queue, redis } = it;
  const folder = fillFolder(temp);
  const expected = await listed(folder, { contains: "Needle" }, { jobs: 1 });
  const doomed = startCli(["worker", "--queue", queue, "--allow", temp.folder]);
  let killed;
  it.stack.defer(() => killed ?? doomed.end("SIGKILL"));
  await until(() => doomed.err.includes("Ready"));
  const warnings = [];
  await using capture = await open(folder, { queue, onWarning: (warning) => warnings.push(warning) });
  const mishaps = [
    async () => (await (killed = doomed.end("SIGKILL")), it.worker()),
    () => redis.restart({ keep: true }),
    () => {},
    () => redis.restart({ keep: false }),
  ];
  const numbers = [];
  for await (const { number } of capture.packets({ contains: "Needle" })) await mishaps[numbers.push(number) - 1]?.();
  assert.deepEqual({ numbers, warnings, error: undefined }, expected);
  assert.deepEqual(await redis.client.keys("*"), []);
});

test("a part whose worker is killed in the middle of it is written again, and leaves no trace", async () => {
  await using it = await stage();
  const { temp, queue } = it;
  const file = temp.file("large", LARGE);
  const doomed = startCli(["worker", "--queue", queue, "--allow", temp.folder]);
  let killed;
  it.stack.defer(() => killed ?? doomed.end("SIGKILL"));
  await until(() => doomed.err.includes("Ready"));
  fs.mkdirSync(temp.path("queued"));
  const names = () => fs.readdirSync(temp.path("queued"));
  using watcher = Deno.watchFs(temp.path("queued"));
  const job = exportTable(file, temp.path("queued"), { queue });
  await watcher[Symbol.asyncIterator]().next();
  await (killed = doomed.end("SIGKILL"));
  assert.match(names().join(), /^\..*\.part$/);
  await it.worker();
  const [{ parts: [part] }, { parts: [expected] }] = [await job, await exportTable(file, temp.path("alone/"))];
  assert.deepEqual([part.state, part.rowCount, names().length], ["new", 260_000, 1]);
  assert.ok(fs.readFileSync(part.path).equals(fs.readFileSync(expected.path)));
});

test("Ctrl-C withdraws the jobs, and the command line hides the password", async () => {
  using temp = scratch();
  await using redis = await startRedis("sesame");
  const file = temp.file("small", section(le, [0]));
  // It looks like a worker, and never takes a job.
  const idler = redis.client.duplicate();
  const jobs = new Queue("tasks", { prefix: "capseek", connection: redis.client, skipMetasUpdate: true });
  try {
    await idler.subscribe("capseek:0:workers");
    for (
      const args of [["packets", file, "--port", "53"], ["index", file], ["export", file, "-o", temp.path("out/")]]
    ) {
      const caller = startCli([...args, "--queue", "redis://:sesame@", "--queue", redis.url]);
      const job = await until(async () => (await jobs.getWaiting())[0]);
      assert.doesNotMatch(JSON.stringify(job), /sesame/);
      assert.equal(await caller.end("SIGINT"), 1);
      assert.match(caller.err, /Interrupted/);
      assert.doesNotMatch(caller.err, /sesame/);
      assert.deepEqual(await redis.client.keys("*"), []);
    }
  } finally {
    idler.disconnect();
    await jobs.close();
  }
  const { code, err } = await cli(["info", file, `--queue=${redis.url}`]);
  assert.deepEqual([code, /sesame/.test(err)], [2, false], err);
});
