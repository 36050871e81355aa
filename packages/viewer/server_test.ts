import assert from "node:assert/strict";
import fs from "node:fs";
import http from "node:http";
import * as fc from "fast-check";
import { formatTime } from "@capseek/codec";
import { join, le, parts, payload, T0_NS } from "testing/bytes.ts";
import { cli, must, packetsIn, range, sample, scratch, startCli, until } from "testing/support.ts";
import { startViewer } from "testing/viewer.ts";
import { joinWords, splitWords } from "./server/words.ts";

/** `fetch` would not send these headers, nor a path as it is. */
const statusOf = (port, path, options = {}) =>
  new Promise((resolve, reject) =>
    http.request({ host: "127.0.0.1", port, path, agent: false, ...options }, (response) => {
      response.resume().on("end", () => resolve(response.statusCode));
    }).on("error", reject).end()
  );

Deno.test("the viewer answers only its own page, and serves nothing but its input", async () => {
  await using viewer = await startViewer([sample, "--no-index"]);
  const { port, search, searchParams } = new URL(viewer.url);
  const own = `/${searchParams.get("token")}`;
  const cases = [
    [200, `/${search}`],
    [200, `${own}/api/status`, { headers: { origin: `http://127.0.0.1:${port}` } }],
    [200, `${own}/api/status`, { headers: { host: "localhost:9" } }],
    [403, "/"],
    [403, "/?token=0"],
    [403, "/0/api/status"],
    [403, `/api/download${search}`],
    [403, `/${search}`, { headers: { host: `example.test:${port}` } }],
    [403, `/${search}`, { headers: { host: "127.0.0.1.example.test" } }],
    [403, `${own}/api/status`, { headers: { origin: "http://127.0.0.1:9" } }],
    [403, `${own}/api/status`, { headers: { "sec-fetch-site": "cross-site", "sec-fetch-dest": "script" } }],
    [405, `${own}/api/status`, { method: "POST" }],
    [404, `${own}/page/..%2fmod.ts`],
    [404, `${own}/page/../server/serve.ts`],
    [404, `${own}/api/constructor`],
    ...["stream", "stream-download", "connections", "names", "hits", "leave", "progress"].flatMap((route) => [
      [403, `/0/api/${route}`],
      [403, `${own}/api/${route}`, { headers: { origin: "http://127.0.0.1:9" } }],
      [405, `${own}/api/${route}`, { method: "POST" }],
    ]),
    [200, `${own}/page/stream/stream.ts`],
    [404, `${own}/page/stream`],
    [404, `${own}/page/stream/..%2f..%2fmod.ts`],
    [400, `${own}/api/stream-download?number=1&side=x%0d%0a`],
    [400, `${own}/api/connections?sort=constructor`],
    [400, `${own}/api/rows?from=0&count=99999`],
    [400, `${own}/api/download?q=-o+x`],
  ];
  await viewer.ready();
  for (const [status, path, options] of cases) assert.equal(await statusOf(port, path, options), status, path);
  const page = await fetch(viewer.url);
  await page.body.cancel();
  assert.match(page.headers.get("content-security-policy"), /^default-src 'none'(?!.*unsafe)/);

  const refused = [[[sample, "--listen", "0.0.0.0:0"], 2, /only on loopback/], [["none"], 1, /no such file/]];
  for (const [words, status, pattern] of [...refused, [[sample, "--no-index", "--listen", port], 1, /in use/]]) {
    const { code, out, err } = await cli(["view", ...words, "--no-open"]);
    assert.deepEqual([code, out, pattern.test(err)], [status, "", true], err);
  }
});

Deno.test("windows and the timeline agree with the packets, though those are out of order", async () => {
  using temp = scratch();
  const data = payload(9000);
  const micros = (at) => T0_NS / 1000n + BigInt(at * 1000 + (at * 37) % 5000 + (at > 2000 ? 9e6 : 0));
  const path = temp.file("a", join(le.shb(), le.idb(), range(1, 4000).map((at) => le.epb(micros(at), data))));
  const packets = await packetsIn(path);
  await using viewer = await startViewer([path]);
  await viewer.ready();
  for (const [from, to, exact] of [[0, 14_000, false], [300, 1200, true], [1990, 11_500, true], [3000, 4000, true]]) {
    const [since, end] = [from, to].map((ms) => T0_NS + BigInt(ms) * 1_000_000n);
    const query = { since, until: end };
    const wanted = packets.filter(({ timestampNs }) => timestampNs >= since && timestampNs < end).map((it) =>
      it.number
    );
    await until(async () => (await viewer.get("search", query)).state === "done");
    const rows = await Promise.all(
      [0, 1, 2, 3].map((at) => viewer.get("rows", { ...query, from: at * 1000, count: 1000 })),
    );
    assert.equal(rows.flat().map(({ number }) => number).join(), wanted.join());
    const traffic = await viewer.get("timeline", { ...query, periods: 14 });
    const total = traffic.packets.reduce((sum, count) => sum + count);
    assert.equal(traffic.exact, exact);
    assert.ok(Math.abs(total - wanted.length) <= (exact ? 0 : 14), `${total} of ${wanted.length}`);
    if (exact) assert.equal(traffic.bytes.reduce((sum, count) => sum + count), 9000 * wanted.length);
    else assert.deepEqual(traffic.packets.slice(3, 11), Array(8).fill(0));
  }

  for (const { number, timestampNs } of [packets[135], packets[2999]]) {
    assert.equal((await viewer.get("locate", { time: formatTime(timestampNs) })).number, number);
  }
});

Deno.test("a download has what is listed, in spite of damage, and its command says so", async () => {
  using temp = scratch();
  const path = temp.file("a", join(parts(le, "pcapng", 3000, () => 900).bytes, payload(99)));
  const download = async (input) => {
    await using viewer = await startViewer([input]);
    await viewer.ready();
    const response = await fetch(viewer.api("download"));
    return [(await packetsIn(await response.bytes())).length, (await viewer.get("command")).text];
  };
  assert.deepEqual(await download(path), [3000, `capseek slice ${path} --allow-damage -o selection.pcapng`]);
  temp.file("b", parts(le, "pcapng", 5, () => 100).bytes);
  assert.equal((await download(temp.folder))[0], 3005);
});

Deno.test("view opens the browser, reads a pipe, and does without tshark", async () => {
  using temp = scratch();
  fs.writeFileSync(temp.path("xdg-open"), `#!/bin/sh\necho "$1" > ${temp.path("opened")}\n`, { mode: 0o755 });
  fs.copyFileSync(temp.path("xdg-open"), temp.path("open"));
  const running = startCli(["view", "-"], { env: { PATH: temp.folder } });
  try {
    await running.stdin.write(fs.readFileSync(sample));
    await running.stdin.close();
    const url = await until(() => fs.existsSync(temp.path("opened")) && fs.readFileSync(temp.path("opened"), "utf8"));
    assert.equal(await until(() => running.out), url);
    const get = async (route) => await (await fetch(`${url.trim().replace("?token=", "")}/api/${route}`)).json();
    await until(async () => (await get("status")).state === "ready");
    assert.equal((await get("rows?from=100&count=1"))[0].number, 101);
    assert.deepEqual(await get("tree?number=1"), { pdml: null });
  } finally {
    await running.end("SIGTERM");
  }
});

Deno.test("view goes on where no browser can be opened", async () => {
  using temp = scratch();
  const running = startCli(["view", sample, "--no-index"], { env: { PATH: temp.folder } });
  try {
    await until(() => /Cannot open a browser|error/.test(running.err));
    assert.match(await (await fetch(await until(() => running.out.trim()))).text(), /<title>capseek/);
  } finally {
    await running.end("SIGTERM");
  }
});

Deno.test("the search field and a shell both read quoted words back as they were", async () => {
  const word = fc.string({ unit: fc.constantFrom(..."a '\"\\$`*\n;~=é#!") });
  const words = await fc.sample(word, { seed: 18, numRuns: 300 });
  assert.deepEqual(splitWords(joinWords(words)), words);
  assert.deepEqual(
    (await must("sh", ["-c", `printf '%s\\0' ${joinWords(words)}`])).out.split("\0").slice(0, -1),
    words,
  );
  assert.deepEqual(splitWords(` a"b \\"c"'d' \\  ''`), ['ab "cd', " ", ""]);
  assert.throws(() => splitWords("--contains 'a"), /character 12 is not closed/);
});
