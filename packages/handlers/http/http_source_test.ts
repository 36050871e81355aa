import assert from "node:assert/strict";
import { createServer } from "node:http";
import { inspect } from "node:util";
import zlib from "node:zlib";
import { open } from "capseek";
import { join, le, parts, payload, T0_NS } from "testing/bytes.ts";
import * as support from "testing/support.ts";

const { background, essence, fails, must, needs, numbers, packetsIn, readAll, refused, scratch, until } = support;
const small = parts(le, "pcapng", 3000, () => 400).bytes;
const want = (await packetsIn(small)).map(essence);
const memory = { index: ":memory:" };

/** A server of ranges on loopback. `fault` may answer a request itself, by returning true. */
async function serve(files, fault = () => false) {
  const state = { requests: [], etag: '"1"' };
  const server = createServer((request, response) => {
    state.requests.push(request);
    const bytes = files[request.url.split("?")[0]];
    if (fault(request, response, state.requests.length)) return;
    if (!bytes) return void response.writeHead(404).end();
    const [, from, to] = /(\d+)-(\d+)/.exec(request.headers.range).map(Number);
    const body = bytes.subarray(from, to + 1);
    const stated = `bytes ${from}-${from + body.length - 1}/${bytes.length}`;
    response.writeHead(206, { "etag": state.etag, "content-range": stated, "content-length": body.length });
    if (state.breaks?.(state.requests.length)) {
      response.write(body.subarray(0, body.length >> 1), () => response.destroy());
    } else response.end(body);
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  state.url = `http://127.0.0.1:${server.address().port}`;
  state[Symbol.asyncDispose] = () => new Promise((resolve) => (server.close(resolve), server.closeAllConnections()));
  return state;
}

/** A real nginx on loopback, serving a folder and logging each answer's size. */
async function nginx(temp) {
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { port } = probe.addr;
  probe.close();
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) =>
    `${name}_temp_path ${temp.folder}/t;`
  );
  const configuration = `daemon off; master_process off; pid ${temp.path("pid")}; error_log stderr; events {}
    http { ${paths.join(" ")} log_format sizes '$uri $body_bytes_sent'; access_log ${temp.path("log")} sizes;
      server { listen 127.0.0.1:${port}; root ${temp.folder}; location /plain/ { alias ${temp.folder}/; max_ranges 0; } } }`;
  Deno.writeTextFileSync(temp.path("conf"), configuration);
  const child = background("nginx", ["-e", "stderr", "-c", temp.path("conf")]);
  const url = `http://127.0.0.1:${port}`;
  const ping = () => fetch(`${url}/conf`).then((response) => response.text(), () => false);
  await until(ping);
  return {
    url,
    /** The requests that `work` makes. The log is complete once a later request has been answered. */
    async cost(work) {
      await ping();
      Deno.truncateSync(temp.path("log"));
      await work();
      await ping();
      const sizes = Deno.readTextFileSync(temp.path("log")).split("\n").filter((line) => /^\/a/.test(line));
      return { requests: sizes.length, bytes: sizes.reduce((sum, line) => sum + Number(line.split(" ")[1]), 0) };
    },
    [Symbol.asyncDispose]: child[Symbol.asyncDispose],
  };
}

Deno.test(
  "nginx: with an index, any packet costs a few small requests, and scans read ahead",
  needs("nginx"),
  async () => {
    using temp = scratch();
    const { header, packets } = parts(le, "pcapng", 9000, () => 60);
    const late = le.epb(T0_NS / 1000n + 10n ** 9n, payload(9));
    const path = temp.file("a", join(header, Array(40).fill(join(packets)), late, Array(20).fill(join(packets))));
    await using server = await nginx(temp);
    const url = `${server.url}/a?token=secret`;
    const fetchPacket = (options) => async () => {
      await using capture = await open(url, options);
      assert.deepEqual((await capture.packet(400_000)).data, payload(60, (400_000 - 2) % 9000));
    };
    const assertCheap = ({ requests, bytes }, most) =>
      assert.ok(requests <= most && bytes < 300_000, `${requests}, ${bytes}`);

    await must("capseek", ["index", path]);
    assertCheap(await server.cost(fetchPacket()), 10);
    await using published = await open(url);
    assert.equal((await published.packetAtTime(T0_NS + 10n ** 12n)).number, 360_001);
    assert.deepEqual(await numbers(published.packets({ reverse: true, limit: 2 })), [540_001, 540_000]);
    await using local = await open(path);
    assert.deepEqual(await published.summary(), await local.summary());
    assertCheap(await server.cost(() => published.packet(123_456)), 3);

    Deno.utimeSync(`${path}.capseek`, 1000, 1000);
    assert.match((await readAll(url, { from: -1 })).warnings[0].message, /newer than its index/);

    Deno.renameSync(`${path}.capseek`, temp.path("local"));
    Deno.utimeSync(temp.path("local"), new Date(), new Date());
    assertCheap(await server.cost(fetchPacket({ index: temp.path("local") })), 4);
    assertCheap(await server.cost(fetchPacket({ index: `${server.url}/local?signature=1` })), 4);

    const env = { XDG_CACHE_HOME: temp.path("cache") };
    const build = await server.cost(() => must("capseek", ["index", url], { env }));
    assert.ok(build.requests < 60 && build.bytes < 1.1 * Deno.statSync(path).size, inspect(build));
    assertCheap(await server.cost(() => must("capseek", ["show", url, "400000"], { env })), 3);
    const [{ name }, ...others] = Deno.readDirSync(temp.path("cache/capseek"));
    assert.deepEqual(others, []);
    assert.doesNotMatch(name + Deno.readTextFileSync(temp.path(`cache/capseek/${name}`)), /secret/);

    await must("capseek", ["index", `${url}&id=2`], { env });
    assert.equal([...Deno.readDirSync(temp.path("cache/capseek"))].length, 2);

    for (const reverse of [false, true]) {
      const scan = await server.cost(async () => {
        await using capture = await open(url, { index: temp.path("local") });
        let count = 0;
        for await (const batch of capture.batches({ reverse })) count += batch.length;
        assert.equal(count, 540_001);
      });
      assert.ok(scan.requests < 25, inspect(scan));
    }
  },
);

Deno.test("nginx: without Range it reads forwards, and a compressed capture works", needs("nginx"), async () => {
  using temp = scratch();
  temp.file("a", small);
  temp.file("a.gz", zlib.gzipSync(small));
  temp.file("empty", new Uint8Array(0));
  await using server = await nginx(temp);
  const { packets, warnings } = await readAll(`${server.url}/plain/a`);
  assert.deepEqual([packets.map(essence), warnings.map(({ code }) => code)], [want, ["FORWARDS_ONLY"]]);
  assert.equal((await readAll(`${server.url}/plain/a`, { reverse: true })).error.code, "NOT_SEEKABLE");
  assert.deepEqual(
    (await readAll(`${server.url}/a.gz`, { reverse: true }, memory)).packets.reverse().map(essence),
    want,
  );
  await fails(open(`${server.url}/empty`), "NOT_A_CAPTURE", /empty/);
});

Deno.test("transient errors and broken answers are retried, a bounded number of times", async () => {
  const busy = (_, response, count) => count % 3 === 1 && response.writeHead(503).end();
  await using flaky = await serve({ "/a": small }, busy);
  flaky.breaks = (count) => count % 3 === 2;
  assert.deepEqual((await packetsIn(`${flaky.url}/a`)).map(essence), want);

  await using down = await serve({}, (_, response) => response.writeHead(500).end());
  await fails(open(`${down.url}/a`, { http: { retries: 2 } }), "IO", /after 3 attempts.*500/);
  assert.equal(down.requests.length, 3);

  await using silent = await serve({}, () => true);
  await fails(open(`${silent.url}/a`, { http: { retries: 0, timeoutMs: 50 } }), "IO", /no answer/);
});

Deno.test("the ETag is pinned", async () => {
  await using server = await serve({ "/a": small });
  await using capture = await open(`${server.url}/a`, memory);
  server.etag = '"2"';
  await fails(capture.packet(2000), "CHANGED", /changed on the server/);
  assert.equal(server.requests.at(-1).headers["if-match"], '"1"');
});

Deno.test("a published index that is stale or damaged is not believed", async () => {
  using temp = scratch();
  const indexOf = async (bytes) => {
    await must("capseek", ["index", temp.file("a", bytes)]);
    return Deno.readFileSync(temp.path("a.capseek"));
  };
  const good = await indexOf(small);
  const others = [
    await indexOf(parts(le, "pcapng", 3000, () => 399).bytes),
    good.slice().fill(7, 20_000),
    good.subarray(0, 20_000),
  ];
  for (const index of others) {
    await using server = await serve({ "/a": small, "/a.capseek": index });
    const { json } = await must("capseek", ["show", `${server.url}/a`, "2000", "--json"], {
      env: { XDG_CACHE_HOME: temp.folder },
    });
    assert.partialDeepStrictEqual(json()[0], { number: 2000, capturedLength: 400 });
  }
});

Deno.test("headers go to the URL's own origin only, and secrets stay out of messages", async () => {
  await using store = await serve({ "/a": small });
  await using front = await serve(
    {},
    (request, response) =>
      request.url.startsWith("/a?") && response.writeHead(302, { location: `${store.url}/a?signed=1` }).end(),
  );
  await must("capseek", ["packets", `${front.url}/a?x=1`, "--count", "1", "-H", "X-Key: secret"]);
  assert.deepEqual([front, store].map(({ requests }) => requests[0].headers["x-key"]), ["secret", undefined]);

  await using hangsUp = await serve({}, (request) => request.socket.destroy());
  for (const [{ url }, code] of [[front, "NOT_FOUND"], [hangsUp, "IO"]]) {
    const secretive = `${url.replace("//", "//user:secret@")}/none?key=secret&more=(secret)`;
    assert.doesNotMatch(
      inspect(await fails(open(secretive, { http: { retries: 0 } }), code, /\/none/)).split("at ")[0],
      /secret/,
    );
  }
  assert.equal(front.requests.at(-1).headers.authorization, `Basic ${btoa("user:secret")}`);
  for (const args of [[`${front.url}/none?key=secret`], [front.url, "-H", "secret"]]) {
    assert.doesNotMatch((await refused(["info", ...args])).err, /secret|^$/);
  }
});
