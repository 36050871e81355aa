import assert from "node:assert/strict";
import fs from "node:fs";
import { indexFlows, indexNames, open, publishIndex } from "capseek";
import { T0 } from "testing/bytes.ts";
import { captureOf, TcpConnection, udpConversation } from "testing/conversations.ts";
import { eagerThreads } from "testing/eager_threads.ts";
import { helloOf, NAME_COUNT, namedTraffic, recordOf, tlsFrames } from "testing/named_traffic.ts";
import { REDIS_SERVER, startRedis, startWorker } from "testing/redis.ts";
import { bucket, mockBucket, needsS3 } from "testing/s3.ts";
import { CountingFile, must, needs, numbers, range, readAll, root, scratch } from "testing/support.ts";
import { Random } from "../../../tools/random.ts";

const SEED = Number(Deno.env.get("CAPSEEK_TEST_SEED") ?? 1);

/** The time of a frame of `captureOf`, counted from 0. */
const timeOf = (frame) => BigInt(T0) * 1_000_000_000n + BigInt(frame) * 1_000_000n;

async function indexed(input, options, build = indexNames) {
  await using capture = await open(input, options);
  return await build(capture);
}

async function answer(input, query, options) {
  const { packets, warnings, error } = await readAll(input, query, options);
  assert.ifError(error);
  return { numbers: packets.map(({ number }) => number), warnings: warnings.map(({ message }) => message) };
}

/** Writes a file of a folder for each list of frames, and returns the folder. */
function folderOf(temp, parts, name = "folder") {
  fs.mkdirSync(temp.path(name), { recursive: true });
  let first = 0;
  for (const [at, frames] of parts.entries()) {
    const path = temp.path(`${name}/${String(at).padStart(2, "0")}.pcapng`);
    if (!fs.existsSync(path)) fs.writeFileSync(path, captureOf(frames, { first }));
    first += frames.length;
  }
  return temp.path(name);
}

/** A bucket with a folder's captures. Its objects have name segments where local files have stored tables. */
const bucketLike = (folder) =>
  mockBucket(Object.fromEntries(fs.readdirSync(folder).map((name) => [name, fs.readFileSync(`${folder}/${name}`)])));

/** The numbers of the files of a folder that are opened during `work`. */
async function openedDuring(work) {
  const [opened, { openSync }] = [new Set(), fs];
  fs.openSync = (path, ...rest) => (opened.add(/(\d\d)\.pcapng$/.exec(path)?.[1]), openSync(path, ...rest));
  await work().finally(() => fs.openSync = openSync);
  return [...opened].filter(Boolean).map(Number).sort((a, b) => a - b);
}

for (const flaws of [false, true]) {
  Deno.test(`the name index changes no answer${flaws ? ", where packets are missing" : ""}`, async () => {
    using temp = scratch();
    const frames = namedTraffic(SEED, 120, { flaws }), random = new Random(SEED);
    const cuts = [0, ...range(1, 24).map(() => random.below(frames.length)).sort((a, b) => a - b), frames.length];
    const parts = cuts.slice(1).map((to, at) => frames.slice(cuts[at], to));
    const file = temp.file("one.pcapng", captureOf(frames)), folder = folderOf(temp, parts);
    await using s3 = await bucketLike(folder);
    const stores = [[file, 2], [folder, 2], [s3.root, 1]]
      .map(([input, jobs], at) => [input, { jobs, index: temp.path(`index${at}`) }]);
    {
      using threads = eagerThreads();
      for (const [input, options] of stores) assert.ok((await indexed(input, options)).hasNames);
      assert.ok(threads.resultCount > 0, "threads took part");
    }
    const window = () => {
      const from = random.below(frames.length);
      return { since: timeOf(from), until: timeOf(from + 300) };
    };
    const names = range(0, NAME_COUNT - 1).map((at) => at % 3 ? `d${at}.test` : `h${at}.d${at}.test`);
    let found = 0;
    for (const [at, name] of [...Array(4).fill("absent.test"), ...names].entries()) {
      for (const deep of [false, true]) {
        const query = { name, deep, ...[{}, { host: "10.0.0.2" }, { port: 443 }, window()][at % 4] };
        const expected = await answer(file, query, { index: ":memory:", jobs: 1 });
        found += expected.numbers.length;
        for (const [input, options] of stores) {
          const given = await answer(input, query, { ...options, jobs: 1 });
          assert.deepEqual(
            given,
            expected,
            Deno.inspect([input, options.jobs, query, given.warnings, expected.warnings]),
          );
        }
      }
    }
    assert.ok(found > frames.length / 10);
  });
}

/** Each connection fills a run or two. Every fourth is to `often.test`, from one of three hosts and on one of two ports. */
const LARGE = range(0, 47).map((at) => [
  ...tlsFrames(at % 4 ? `n${at}.test` : "often.test", {
    host: 1 + at % 3,
    port: at % 8 ? 443 : 8443,
    clientPort: 30_000 + at,
  }),
  ...udpConversation(Array(1024).fill(["client", "filler"]), { client: ["10.8.8.7", 9], server: ["10.8.8.8", 9] }),
]);
const startOf = (connection) => connection * LARGE[0].length;
const packetsOf = (...connections) => connections.flatMap((at) => range(startOf(at) + 1, startOf(at) + 8));

Deno.test("a lookup reads only the intersection of name, host, port and time", async () => {
  const bytes = captureOf(LARGE.flat()), file = new CountingFile(bytes), share = bytes.length / LARGE.length;
  await using capture = await open(file);
  await indexNames(capture);
  const during = { since: timeOf(startOf(20)), until: timeOf(startOf(25)) };
  for (
    const [query, connections] of [
      [{ name: "absent.test" }, []],
      [{ name: "n7.test" }, [7]],
      [{ name: "often.test", host: "10.0.0.1" }, [0, 12, 24, 36]],
      [{ name: "often.test", host: "10.0.0.1", port: 8443 }, [0, 24]],
      [{ name: "often.test", ...during }, [20, 24]],
      [{ name: "often.test", host: "10.0.0.1", port: 8443, ...during }, [24]],
    ]
  ) {
    const cost = await file.cost(async () =>
      assert.deepEqual(await numbers(capture.packets(query)), packetsOf(...connections))
    );
    // A run is read for the other conditions, to follow its conversation, and for the answer.
    assert.ok(cost <= (3 * connections.length + 0.5) * share, `${cost / share} runs for ${Deno.inspect(query)}`);
  }
});

Deno.test("the names of a growing file are extended, also within a hello", async () => {
  const tcp = new TcpConnection({ server: ["10.0.0.2", 443] });
  const split = [...tcp.open(), ...tcp.send("client", helloOf("late.test", 100), 100)];
  const [before, all] = [split.slice(0, 4), split].map((frames) => captureOf([...LARGE.flat(), ...frames]));
  using temp = scratch();
  const path = temp.file("growing.pcapng", before);
  await indexed(path);
  assert.match((await answer(path, { name: "late.test" })).warnings.join(), /1 hello, request or DNS message was cut/);
  fs.appendFileSync(path, all.subarray(before.length));
  const read = [];
  const options = { onProgress: ({ task, bytes }) => task === "tables" && read.push(bytes) };
  const found = await answer(path, { name: "late.test" }, options);
  assert.deepEqual(found, { numbers: range(startOf(48) + 1, startOf(48) + 5), warnings: [] });
  assert.deepEqual(read, [all.length]);
  assert.equal((await indexed(path, options)).scannedBytes, 0);
  assert.equal(read.length, 1);
});

Deno.test("a released index gains names without being rebuilt", async () => {
  using temp = scratch();
  const path = temp.file("v1.pcapng", fs.readFileSync(`${root}testdata/stored/v1.pcapng`));
  temp.file("v1.pcapng.capseek", fs.readFileSync(`${root}testdata/stored/v1.pcapng.capseek`));
  const bytes = new CountingFile(fs.readFileSync(path));
  const tasks = [];
  const report = await indexed(bytes, { index: `${path}.capseek`, onProgress: ({ task }) => tasks.push(task) });
  assert.deepEqual([tasks.includes("index"), report.hasNames], [false, true]);
  assert.ok(fs.readFileSync(`${path}.capseek`).includes("row_headers"));
});

Deno.test("the names in an index of version 0.3.0 are made anew, once", async () => {
  using temp = scratch();
  const bytes = fs.readFileSync(`${root}testdata/stored/v1.pcapng`), read = [];
  const index = temp.file("index", fs.readFileSync(`${root}testdata/stored/v1.names.capseek`));
  const options = { index, onProgress: ({ task }) => task === "names" && read.push(task) };
  const expected = await answer(bytes, { name: "absent.test" });
  for (const isFirst of [true, false]) {
    assert.deepEqual(await answer(bytes, { name: "absent.test" }, options), expected);
    assert.equal(read.splice(0).length > 0, isFirst);
  }
  for (const table of ["name_segments_2", "flow_segments_2"]) assert.ok(fs.readFileSync(index).includes(table));
});

Deno.test("a match is kept wherever a segment ends, also if a request shares a packet with resent bytes", async () => {
  const tcp = new TcpConnection(), request = (host) => `GET / HTTP/1.1\r\nHost: ${host}\r\n\r\n`;
  const frames = [...tcp.open(), ...tcp.send("client", request("first.test"))];
  const at = request("first.test").length;
  frames.push(
    tcp.segment("client", { offset: at - 9, data: request("first.test").slice(-9) + request("second.test") }),
  );
  using temp = scratch();
  for (const cut of range(1, frames.length - 1)) {
    await using s3 = await bucketLike(folderOf(temp, [frames.slice(0, cut), frames.slice(cut)], `cut${cut}`));
    await indexed(s3.root);
    assert.deepEqual(await answer(s3.root, { name: "second.test" }), {
      numbers: range(1, frames.length),
      warnings: [],
    });
  }
});

Deno.test("a folder's catalogue has names", async (t) => {
  using temp = scratch();
  const tcp = new TcpConnection({ server: ["10.0.0.2", 443] });
  const split = [
    ...tcp.open(),
    ...tcp.send("client", helloOf("split.test", 100), 100),
    ...tcp.send("server", recordOf(9)),
  ];
  const parts = range(0, 11).map((at) => tlsFrames(`n${at}.often.test`, { host: 1 + at, clientPort: 30_000 + at }));
  const folder = folderOf(temp, parts);
  const opens = (query, expected) =>
    openedDuring(async () => assert.deepEqual((await answer(folder, query)).numbers, expected));

  await t.step("that it gains beside its flows, and then opens only the files that have one", async () => {
    assert.equal((await indexed(folder, {}, indexFlows)).hasNames, undefined);
    assert.deepEqual(await opens({ name: "n3.often.test" }, range(25, 32)), range(0, 11));
    assert.equal((await indexed(folder)).hasNames, true);
    assert.deepEqual(await opens({ name: "n3.often.test" }, range(25, 32)), [3]);
    assert.deepEqual(await opens({ name: "absent.test" }, []), []);
    assert.deepEqual(await opens({ host: "10.0.0.4" }, range(25, 32)), [3]);
    assert.deepEqual(await openedDuring(() => indexed(folder)), []);
  });

  await t.step("and a time window leaves the other files that have it unopened", async () => {
    assert.deepEqual(await opens({ name: "often.test", since: timeOf(40), until: timeOf(48) }, range(41, 48)), [5]);
  });

  await t.step("which new files get too, even for a hello that two of them share", async () => {
    folderOf(temp, [...parts, tlsFrames("new.test", { host: 99 }), split.slice(0, 4), split.slice(4)]);
    assert.deepEqual(await opens({ name: "split.test" }, range(105, 110)), [12, 13, 14]);
    assert.deepEqual(await opens({ name: "split.test" }, range(105, 110)), [13, 14]);
    assert.deepEqual(await opens({ name: "split.test", since: timeOf(109) }, [110]), [13, 14]);
  });

  await t.step("and keeps through a rebuild", async () => {
    const [report] = (await must("capseek", ["index", folder, "--rebuild", "--json"])).json();
    assert.ok(report.hasNames && report.scannedBytes > 0);
  });
});

Deno.test(
  "index --names, with --rebuild and --no-index, on a file, a folder, a list and an archive",
  needs("tar"),
  async () => {
    using temp = scratch();
    const folder = folderOf(temp, [0, 1].map((at) => tlsFrames(`n${at}.test`, { host: 1 + at })));
    const [first, second] = [0, 1].map((at) => `${folder}/0${at}.pcapng`);
    await must("tar", ["--sort=name", "-cf", temp.path("all.tar"), "-C", folder, "."]);
    for (const [at, inputs] of [[first], [folder], [first, second], [temp.path("all.tar")]].entries()) {
      const place = temp.path(`index${at}`);
      const index = async (...flags) => {
        const [report] = (await must("capseek", ["index", ...inputs, "--index", place, "--json", ...flags])).json();
        return [report.hasNames, report.scannedBytes > 0];
      };
      if (at < 2) assert.deepEqual(await index("--names", "--no-index"), [true, true]);
      assert.ok(!fs.existsSync(place));
      assert.deepEqual(await index("--names"), [true, true]);
      assert.deepEqual(await index(), [true, false]);
      if (at < 2) assert.deepEqual(await index("--names", "--rebuild"), [true, true]);
      assert.deepEqual(
        (await answer(at === 2 ? inputs : inputs[0], { name: "n0.test" }, { index: place })).numbers,
        range(1, 8),
      );
    }
  },
);

Deno.test(
  "workers on a queue index the flows that names need, and tables are said to be made here",
  needs(REDIS_SERVER),
  async () => {
    using temp = scratch();
    const folder = folderOf(temp, range(0, 3).map((at) => tlsFrames(`n${at}.test`, { host: 1 + at })));
    const file = temp.file("99.pcapng", captureOf(tlsFrames("one.test")));
    await using redis = await startRedis();
    await using _worker = await startWorker(redis.url, temp.folder);
    const warnings = [], options = { queue: redis.url, onWarning: (warning) => warnings.push(warning) };
    await indexed(folder, options);
    assert.deepEqual(await openedDuring(() => answer(folder, { name: "n2.test" })), [2]);
    const tasks = [];
    assert.ok((await indexed(file, { ...options, onProgress: ({ task }) => tasks.push(task) })).hasNames);
    assert.deepEqual([warnings.map(({ code }) => code), tasks], [["QUEUE", "QUEUE"], ["tables"]]);
  },
);

Deno.test("a published catalogue gains names, and keeps them for new objects", needsS3(), async () => {
  const objectOf = (at, size) =>
    captureOf(
      tlsFrames(`n${at}.test`, { host: 1 + at }).concat(
        udpConversation(Array(size).fill(["client", new Uint8Array(1400)]), { server: ["10.8.8.8", 9] }),
      ),
      { first: 10_000 * at },
    );
  // The object with many packets has an index of its own.
  await using s3 = await bucket(
    Object.fromEntries(range(0, 5).map((at) => [`${at}.pcapng`, objectOf(at, at === 4 ? 4000 : 0)])),
  );
  const fetches = async (name, count) => {
    s3.fresh();
    assert.equal((await answer(s3.root, { name })).numbers.length, count);
    return [...new Set(s3.matching(/\d\.pcapng/).map(({ url }) => Number(/(\d)\.pcapng/.exec(url)[1])))];
  };
  await publishIndex(s3.root);
  assert.equal((await fetches("n2.test", 8)).length, 6);
  assert.ok((await publishIndex(s3.root, { names: true })).hasNames);
  assert.deepEqual(await fetches("n2.test", 8), [2]);
  assert.deepEqual(await fetches("n4.test", 8), [4]);
  assert.ok(s3.matching(/4\.pcapng/).reduce((sum, { bytes }) => sum + bytes, 0) < 4_000_000);
  assert.equal((await publishIndex(s3.root, { names: true })).scannedBytes, 0);
  await s3.put({ "6.pcapng": objectOf(6, 0) });
  s3.fresh();
  await publishIndex(s3.root);
  assert.deepEqual(await fetches("absent.test", 0), []);
  assert.deepEqual(await fetches("n6.test", 8), [6]);
});
