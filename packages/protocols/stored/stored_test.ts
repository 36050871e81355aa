import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { loadSqlite } from "@capseek/index";
import { files, indexNames, indexTables, open } from "capseek";
import { join, le, T0 } from "testing/bytes.ts";
import { captureOf, fragmented, TcpConnection, tcpConversation, udpConversation } from "testing/conversations.ts";
import { tlsFrames } from "testing/named_traffic.ts";
import { dns, request } from "testing/names/messages.ts";
import { ask, askPackets, QUESTIONS, stored } from "testing/questions.ts";
import { mockBucket } from "testing/s3.ts";
import { CountingFile, denoDir, fails, must, range, refused, root, scratch, startCli, until } from "testing/support.ts";

const hashOf = (bytes, name = "sha256") => createHash(name).update(bytes).digest("hex");
const noise = (length, seed = "") => createHash("shake128", { outputLength: length }).update(seed).digest();
const timeOf = (frame) => BigInt(T0) * 1_000_000_000n + BigInt(frame) * 1_000_000n;

const download = (name, body, { headers = "", port = 40_000, size } = {}) =>
  tcpConversation([
    ["client", request(name)],
    ["server", join(`HTTP/1.1 200 OK\r\n${headers}Content-Length: ${body.length}\r\n\r\n`, body)],
  ], { client: ["10.0.0.1", port], size });

/** Each download fills a run or more. */
const BODIES = range(0, 7).map((at) => noise(300_000, `${at}`));
const DOWNLOADS = BODIES.map((body, at) => download(`n${at}.test`, body, { port: 40_000 + at }));

/** A folder whose files are added one by one, with times that go on. */
function ringIn(temp) {
  const folder = temp.path("ring"), pathOf = (at) => `${folder}/${String(at).padStart(2, "0")}.pcapng`;
  let count = 0, first = 0;
  fs.mkdirSync(folder);
  const add = (frames) => {
    const bytes = captureOf(frames, { first });
    fs.writeFileSync(pathOf(count++), bytes);
    first += frames.length;
    return bytes.length;
  };
  return { folder, pathOf, add };
}

const cut = (frames, count) =>
  range(0, count - 1).map((at) => frames.slice(...[at, at + 1].map((it) => Math.floor(it * frames.length / count))));

async function checkAll(input, query = {}) {
  for (const question of Object.keys(QUESTIONS)) {
    assert.deepEqual(await ask(input, question, query), await askPackets(input, question, query), question);
  }
}

/** The names of the captures that are opened during `work`. */
async function openedDuring(work) {
  const [opened, { openSync }] = [new Set(), fs];
  fs.openSync = (path, ...rest) => (opened.add(/\d\d\.pcapng(\.gz)?$/.exec(path)?.[0]), openSync(path, ...rest));
  await work().finally(() => fs.openSync = openSync);
  return [...opened].filter(Boolean).sort();
}

Deno.test("questions by time, host, port, name and indicator read no packet", async () => {
  const file = new CountingFile(captureOf(DOWNLOADS.flat()));
  await using capture = await open(file);
  await indexTables(capture);
  const queries = [
    {},
    { since: timeOf(300), until: timeOf(1500) },
    { last: "1s" },
    { host: "10.0.0.1", port: 40_003 },
    { name: "n3.test" },
    { indicator: [hashOf(BODIES[3]), "n5.test", "10.9.9.9"] },
  ];
  for (const query of queries) {
    for (
      const question of ["connections", "requests", "files", "names", "summary", ...query.indicator ? ["hits"] : []]
    ) {
      const cost = await file.cost(async () => assert.ok((await QUESTIONS[question](capture, query)).length > 0));
      assert.ok(cost < 100_000, `${question} ${Deno.inspect(query)} read ${cost} bytes`);
    }
  }
  const absent = await file.cost(() => QUESTIONS.packets(capture, { indicator: "0".repeat(64) }));
  assert.ok(absent < 100_000, `${absent} bytes`);
});

Deno.test("a hash leads straight to its conversation, and other hashes and saving read only the files", async () => {
  const filler = udpConversation(Array(8000).fill(["client", noise(1000)]), { server: ["10.8.8.8", 9] });
  const file = new CountingFile(captureOf([...DOWNLOADS[0], ...filler, ...DOWNLOADS[1]]));
  await using capture = await open(file);
  using temp = scratch();
  await indexTables(capture);
  const [sha256, md5] = ["sha256", "md5"].map((name) => hashOf(BODIES[1], name));
  const costs = [
    await file.cost(async () =>
      assert.equal((await QUESTIONS.packets(capture, { indicator: sha256 })).length, DOWNLOADS[1].length)
    ),
    await file.cost(async () => assert.equal((await QUESTIONS.files(capture, { indicator: md5 }))[0].sha256, sha256)),
    await file.cost(() => Array.fromAsync(files(capture, { indicator: sha256, saveTo: temp.path("saved") }))),
  ];
  assert.deepEqual(fs.readdirSync(temp.path("saved")), [sha256]);
  assert.deepEqual(fs.readFileSync(temp.path(`saved/${sha256}`)), BODIES[1]);
  assert.ok(Math.max(...costs) < 4_000_000, `${costs} bytes`);
});

for (
  const [title, body, encode, headers] of [
    ["a plain body", noise(200_000)],
    ["a plain body that is too large to be held", noise(12_000_000)],
    ["a compressed body", noise(200_000), gzipSync, "Content-Encoding: gzip\r\n"],
  ]
) {
  Deno.test(`a new file costs only itself, though ${title} lasts through all files`, async () => {
    using temp = scratch();
    const ring = ringIn(temp);
    for (const [at, frames] of cut(download("a.test", encode?.(body) ?? body, { headers }), 5).entries()) {
      // The first file is read as the folder is opened, and again once its flows are asked for.
      const mostBytes = ring.add(frames) * (at === 0 ? 2 : 1);
      const opened = await openedDuring(async () => assert.ok((await stored(ring.folder)).scannedBytes <= mostBytes));
      assert.deepEqual(opened, [`0${at}.pcapng`]);
      await checkAll(ring.folder);
    }
    assert.equal((await ask(ring.folder, "files")).rows[0].sha256, hashOf(body));
  });
}

Deno.test("a compressed body that is too large to be saved is read again, or has a gap if its start is deleted", async () => {
  const body = noise(14_000_000), headers = "Content-Encoding: gzip\r\n";
  const parts = cut(download("a.test", gzipSync(body, { level: 1 }), { headers, size: 60_000 }), 3);
  for (const deletes of [false, true]) {
    using temp = scratch();
    const ring = ringIn(temp);
    for (const [at, frames] of parts.entries()) {
      if (deletes && at === 2) fs.rmSync(ring.pathOf(0));
      ring.add(frames);
      await stored(ring.folder);
    }
    assert.deepEqual((await ask(ring.folder, "files")).rows.map((it) => it.sha256), [deletes ? null : hashOf(body)]);
  }
});

Deno.test("a file that grows is followed from where it was, by a question too, wherever it was cut", async () => {
  const question = udpConversation([["client", join(dns(["big.test"]), new Uint8Array(900))]], {
    server: ["10.0.0.2", 53],
  });
  const frames = [...download("a.test", noise(4000)), ...fragmented(question[0], 400), ...tlsFrames("b.test")];
  for (const inFolder of [false, true]) {
    using temp = scratch();
    const path = temp.file("growing.pcapng", captureOf(frames.slice(0, 1))), input = inFolder ? temp.folder : path;
    await stored(input);
    for (const count of range(2, frames.length)) {
      const more = captureOf(frames.slice(0, count)).subarray(fs.statSync(path).size);
      fs.appendFileSync(path, more);
      if (count % 2 === 0) assert.ok((await stored(input)).scannedBytes > 0);
      await checkAll(input);
      assert.equal((await stored(input)).scannedBytes, 0);
    }
  }
});

Deno.test("deleting the oldest file costs no reading, and a conversation that began in it is partial", async () => {
  using temp = scratch();
  const ring = ringIn(temp), [begun, rest] = cut(DOWNLOADS[1], 2);
  for (const frames of [[...DOWNLOADS[0], ...begun], [...DOWNLOADS[2], ...rest], DOWNLOADS[3]]) ring.add(frames);
  await stored(ring.folder);
  fs.rmSync(ring.pathOf(0));
  const firstLeft = DOWNLOADS[2].length + 1, third = firstLeft + rest.length, answers = {};
  const opened = await openedDuring(async () => {
    for (const question of ["connections", "requests", "files"]) answers[question] = await ask(ring.folder, question);
    assert.equal((await stored(ring.folder)).scannedBytes, 0);
  });
  assert.deepEqual(opened, []);
  const brief = ({ rows }) => rows.map((it) => [it.name, it.number, it.isPartial]);
  assert.deepEqual(brief(answers.connections), [["n2.test", 1, false], ["n1.test", firstLeft, true], [
    "n3.test",
    third,
    false,
  ]]);
  assert.deepEqual(brief(answers.files), [["n2.test", 4, false], ["n1.test", firstLeft, true], [
    "n3.test",
    third + 3,
    false,
  ]]);
  assert.deepEqual([answers.files.rows[1].sha256, answers.files.rows[1].request], [hashOf(BODIES[1]), null]);
  assert.match(answers.files.said.join(), /began in files that have been deleted/);
  assert.deepEqual(answers.requests, await askPackets(ring.folder, "requests"));
  for (const [question, query] of [["connections", { name: "n1.test" }], ["hits", { indicator: "n1.test" }]]) {
    assert.equal((await ask(ring.folder, question, query)).rows.length, 1, question);
  }
  assert.equal((await ask(ring.folder, "packets", { name: "n1.test" })).rows.length, rest.length);
  assert.match((await ask(ring.folder, "requests", { name: "n1.test" })).said.join(), /began before the capture did/);
  const unstored = await ask(ring.folder, "files", { indicator: hashOf(BODIES[1]), packets: "1-" });
  assert.match(unstored.said.join(), /1 connection began before the capture did, perhaps in the middle of a file/);
  await checkAll(ring.folder, { port: 40_003 });
  assert.equal((await ask(ring.folder, "packets", { indicator: hashOf(BODIES[1]) })).rows.length, rest.length);
  assert.match(
    (await ask(ring.folder, "files", { indicator: hashOf(BODIES[1], "md5") })).said.join(),
    /partly been deleted/,
  );
});

Deno.test("a question goes on without a file that is deleted while the tables are extended", async () => {
  using temp = scratch();
  const { folder, pathOf, add } = ringIn(temp), { openSync } = fs;
  add(DOWNLOADS[0]);
  await stored(folder);
  DOWNLOADS.slice(1, 4).forEach(add);
  const said = [];
  await using capture = await open(folder, { onWarning: ({ message }) => said.push(message) });
  await capture.summary();
  fs.openSync = (path, ...rest) => {
    if (path === pathOf(1)) fs.rmSync(pathOf(2), { force: true });
    return openSync(path, ...rest);
  };
  const rows = await Array.fromAsync(files(capture)).finally(() => fs.openSync = openSync);
  assert.deepEqual(rows.map(({ name }) => name), ["n0.test", "n1.test", "n3.test"]);
  assert.match(said.join(), /02.pcapng has been deleted or overwritten meanwhile/);
});

Deno.test("the tables of a folder that has become read-only are taken over, with what they know", async () => {
  using temp = scratch();
  const ring = ringIn(temp), env = { XDG_CACHE_HOME: temp.path("cache"), DENO_DIR: await denoDir() };
  for (const frames of cut(DOWNLOADS[0], 2)) ring.add(frames);
  await stored(ring.folder);
  fs.rmSync(ring.pathOf(0));
  fs.chmodSync(ring.folder, 0o555);
  const [report] = (await must("capseek", ["index", ring.folder, "--tables", "--json"], { env })).json();
  const rows = (await must("capseek", ["files", ring.folder, "--json"], { env })).json();
  fs.chmodSync(ring.folder, 0o755);
  assert.deepEqual([report.scannedBytes, rows.map((it) => it.sha256)], [0, [hashOf(BODIES[0])]]);
});

Deno.test("the tables of a ring stay as small as the ring", async () => {
  using temp = scratch();
  const ring = ringIn(temp), sizes = [];
  for (const at of range(0, 29)) {
    ring.add(
      range(0, 299).flatMap((port) => tlsFrames(`n${at}-${port}.test`, { host: 1 + at, clientPort: 1024 + port })),
    );
    if (at >= 3) fs.rmSync(ring.pathOf(at - 3));
    await stored(ring.folder);
    sizes.push(fs.statSync(`${ring.folder}/.capseek/tables.sqlite`).size);
  }
  assert.ok(sizes.at(-1) < 1.5 * sizes[5], `${sizes}`);
  await checkAll(ring.folder);
});

Deno.test("files that are compressed, replaced, removed or added anywhere give right answers", async (t) => {
  using temp = scratch();
  const ring = ringIn(temp), frames = DOWNLOADS.slice(0, 4).flat(), parts = cut(frames, 6);
  for (const part of parts) {
    ring.add(part);
    await stored(ring.folder);
  }
  await t.step("a file that is compressed is only compared", async () => {
    fs.writeFileSync(`${ring.pathOf(1)}.gz`, gzipSync(fs.readFileSync(ring.pathOf(1))));
    fs.rmSync(ring.pathOf(1));
    assert.deepEqual(await openedDuring(() => ask(ring.folder, "files")), ["01.pcapng.gz"]);
    assert.deepEqual(await openedDuring(() => ask(ring.folder, "files")), []);
    await checkAll(ring.folder);
  });
  const changes = {
    "a byte changes in the middle": () => {
      const bytes = fs.readFileSync(ring.pathOf(3));
      bytes[bytes.length - 500] ^= 1;
      fs.writeFileSync(ring.pathOf(3), bytes);
    },
    "another thread's file overlaps in time": () =>
      fs.writeFileSync(`${ring.folder}/thread.pcapng`, captureOf(DOWNLOADS[5], { first: parts[0].length + 9 })),
    "a file in the middle goes": () => fs.rmSync(ring.pathOf(2)),
    "the newest goes": () => fs.rmSync(ring.pathOf(5)),
    "an older one comes": () => fs.writeFileSync(`${ring.folder}/old.pcapng`, captureOf(DOWNLOADS[6], { first: -999 })),
  };
  for (const [title, change] of Object.entries(changes)) {
    await t.step(title, async () => {
      change();
      await checkAll(ring.folder);
      await checkAll(ring.folder, { since: timeOf(200), until: timeOf(400) });
    });
  }
  await t.step("some of the files are asked, which leaves the tables alone", async () => {
    await checkAll([ring.pathOf(3), ring.pathOf(4)]);
    await fails(() => stored([ring.pathOf(3), ring.pathOf(4)]), "UNSUPPORTED", /more files than these/);
    assert.equal((await stored(ring.folder)).scannedBytes, 0);
  });
});

Deno.test("the tables of a file that is overwritten go with its index", async () => {
  using temp = scratch();
  const path = temp.file("one.pcapng", captureOf(DOWNLOADS[0]));
  await stored(path);
  fs.writeFileSync(path, captureOf([...DOWNLOADS[1], ...DOWNLOADS[2]]));
  await checkAll(path);
});

Deno.test("a connection is in a time window only if it has a packet there", async () => {
  using temp = scratch();
  const tcp = new TcpConnection(), frames = [...tcp.open(), ...range(1, 6).flatMap(() => tcp.send("client", "ping"))];
  // The last packet was captured late, and lies in a silence.
  for (const seconds of [[0, 0.1, 0.2, 0.9, 1.7, 2.5, 9, 9.5, 20], [0, 0.1, 0.2, 0.9, 1.7, 2.5, 9, 20, 5]]) {
    const blocks = frames.map((frame, at) => le.epb((T0 + seconds[at]) * 1e6, frame));
    const path = temp.file(`${seconds.at(-1)}.pcapng`, join(le.shb(), le.idb(), blocks));
    await stored(path);
    for (
      const [from, to] of [[1, 2], [1, 1.5], [1.6, 1.8], [3, 4], [3, 8], [3, 9], [2.5, 9], [10, 19], [20, 21], [21, 22]]
    ) {
      const { rows } = await ask(path, "connections", { since: timeOf(from * 1000), until: timeOf(to * 1000) });
      assert.equal(rows.length, +seconds.some((it) => it >= from && it < to), `${from} to ${to} of ${seconds}`);
    }
  }
});

Deno.test("damaged tables are reported and done without, until they are rebuilt", async () => {
  const openDatabase = await loadSqlite();
  for (const damage of ["UPDATE row_numbers SET data = zeroblob(length(data))", "DELETE FROM row_headers"]) {
    using temp = scratch();
    const ring = ringIn(temp);
    ring.add(DOWNLOADS[0]);
    await stored(ring.folder);
    const database = openDatabase(`${ring.folder}/.capseek/tables.sqlite`);
    database.exec(damage);
    database.close();
    for (const [question, query] of [["files", {}], ["packets", { name: "n0.test" }]]) {
      const { rows, said } = await ask(ring.folder, question, query);
      assert.deepEqual(rows, (await askPackets(ring.folder, question, query)).rows);
      assert.match(said.join(), /so the packets are read instead; `index --tables --rebuild`/);
    }
    await must("capseek", ["index", ring.folder, "--tables", "--rebuild"]);
    await checkAll(ring.folder);
  }
});

Deno.test("indexing goes on from where it was killed, also beside another process", async () => {
  using temp = scratch();
  const frames = range(0, 139_999).map((at) =>
    udpConversation([["client", dns([`n${at % 99}.test`])]], {
      client: [`10.1.${at >> 15}.1`, 1024 + at % 32_768],
      server: ["10.0.0.2", 53],
    })[0]
  );
  const path = temp.file("many.pcapng", captureOf([...frames, ...frames.slice(0, 70_000)]));
  const openDatabase = await loadSqlite(),
    hasPart = () => {
      if (!fs.existsSync(`${path}.capseek`)) return false;
      const database = openDatabase(`${path}.capseek`, { timeout: 5000 });
      const has = database.prepare("SELECT count(*) FROM sqlite_schema WHERE name = 'parts'").pluck().get() > 0;
      database.close();
      return has;
    };
  const killed = startCli(["index", path, "--tables"]);
  await until(hasPart);
  await killed.end("SIGKILL");
  const reports = await Promise.all([0, 1].map(() => must("capseek", ["index", path, "--tables", "--json"])));
  for (const report of reports) assert.ok(report.json()[0].scannedBytes < 0.95 * fs.statSync(path).size);
  assert.deepEqual(await ask(path, "summary"), await askPackets(path, "summary"));
});

Deno.test("a long scan says once that tables would save the next, and a short one does not", async () => {
  using temp = scratch();
  const tcp = new TcpConnection(), blocks = [le.shb(), le.idb()];
  // The packets were long on the wire, and cut short.
  for (const at of range(0, 299)) blocks.push(le.epb(T0 * 1e6 + at, tcp.segment("client"), { original: 1_000_000 }));
  const [long, short] = [blocks, blocks.slice(0, 200)].map((its) => temp.file(`${its.length}.pcapng`, join(its)));
  const adviceOn = async (...args) =>
    (await ask(...args)).said.filter((text) => text.includes("index --tables")).length;
  assert.equal(await adviceOn(long, "connections"), 1);
  assert.equal(await adviceOn(long, "packets", { name: "a.test" }), 1);
  assert.equal(await adviceOn(short, "connections"), 0);
  assert.equal(await adviceOn(long, "connections", { packets: "1-" }), 0);
  assert.equal(await adviceOn(long, "connections", {}, { writeIndex: false }), 0);
  await stored(long);
  assert.equal(await adviceOn(long, "connections"), 0);
});

Deno.test("a bucket is pointed to export, and --names still serves it", async () => {
  await using s3 = await mockBucket({ "0.pcapng": captureOf(tlsFrames("a.test")) });
  await fails(() => stored(s3.root), "UNSUPPORTED", /export --table/);
  await using capture = await open(s3.root);
  const { hasNames, hasTables } = await indexNames(capture);
  assert.deepEqual([hasNames, hasTables], [true, undefined]);
  await refused(["index", s3.root, "--tables", "--publish"]);
});

Deno.test("tables of format 1 are read, and extended", async () => {
  using temp = scratch();
  // The index was made of the capture's start, which ends within two downloads, a hello and a datagram.
  const [whole, index] = ["tables_v1.pcapng", "tables_v1.capseek"]
    .map((name) => fs.readFileSync(`${root}testdata/stored/${name}`));
  const file = new CountingFile(whole), options = { index: temp.file("index", index) };
  const { scannedBytes } = await stored(file, options);
  assert.ok(scannedBytes > 0 && scannedBytes < whole.length / 2, `${scannedBytes} bytes`);
  for (const question of Object.keys(QUESTIONS)) {
    assert.deepEqual(await ask(file, question, {}, options), await askPackets(file, question));
  }
});
