import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createServer } from "node:http";
import zlib from "node:zlib";
import { open } from "capseek";
import { openStored, readBytes } from "@capseek/handlers";
import { le, parts } from "testing/bytes.ts";
import { essence, fails, packetsIn, readAll, until } from "testing/support.ts";
import { retryDelayMs } from "./headers.ts";

const large = parts(le, "pcapng", 300, () => 400).bytes;
const tiny = parts(le, "pcapng", 5).bytes;

/** A server of one file on loopback. `change` may alter the correct answer, or return true to have dealt with it. */
async function serve(bytes, change = () => {}) {
  const requests = [];
  const server = createServer(async (request, response) => {
    if (request.url !== "/a") return void response.writeHead(404).end();
    requests.push(request);
    const [asked, first, last] = /(\d*)-(\d+)/.exec(request.headers.range) ?? [];
    const from = first ? Number(first) : bytes.length - last;
    const body = bytes.subarray(from, first ? Number(last) + 1 : undefined);
    const range = `bytes ${body.length ? `${from}-${from + body.length - 1}` : "*"}/${bytes.length}`;
    const answer = asked
      ? { status: body.length ? 206 : 416, headers: { "content-range": range }, body }
      : whole(bytes);
    if (await change(answer, { request, response, count: requests.length }) === true) return;
    response.writeHead(answer.status, answer.headers).end(answer.body);
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  return {
    requests,
    url: `http://127.0.0.1:${server.address().port}/a`,
    [Symbol.asyncDispose]: () => new Promise((resolve) => (server.close(resolve), server.closeAllConnections())),
  };
}

const whole = (body, headers = { "content-length": body.length }) => ({ status: 200, headers, body });
const refusal = (status, headers = {}) => ({ status, headers, body: undefined });

async function assertSeekable(bytes, change, http) {
  await using server = await serve(bytes, change);
  const { packets, warnings, error } = await readAll(server.url, { reverse: true }, { index: ":memory:", http });
  assert.ifError(error);
  assert.deepEqual([packets.reverse().map(essence), warnings], [(await packetsIn(bytes)).map(essence), []]);
}

Deno.test("a Content-Encoding that changes nothing leaves ranges on", async () => {
  for (const coding of ["", "Identity", "aws-chunked", "identity, AWS-Chunked,"]) {
    await assertSeekable(large, ({ headers }) => headers["content-encoding"] = coding);
  }
});

Deno.test("a file with Content-Encoding: gzip is read in ranges as it is stored", async () => {
  await using server = await serve(zlib.gzipSync(large, { level: 0 }), ({ headers }) => {
    headers["content-encoding"] = "gzip";
  });
  const { packets, warnings } = await readAll(server.url, { reverse: true }, { index: ":memory:" });
  assert.deepEqual([packets.reverse().map(essence), warnings], [(await packetsIn(large)).map(essence), []]);
});

Deno.test("a size that ranges leave out is found from the last byte, or by probing", async () => {
  const suffixAnswers = [{}, refusal(416), refusal(400), whole(large, {}), {
    headers: { "content-range": "bytes 0-1/*" },
  }];
  for (const suffixAnswer of suffixAnswers) {
    for (const bytes of [large, tiny]) {
      await assertSeekable(bytes, (answer, { request }) => {
        answer.headers["content-range"] = answer.headers["content-range"].replace(/\d+$/, "*");
        if (request.headers.range === "bytes=-1") Object.assign(answer, suffixAnswer);
      });
    }
  }
});

Deno.test("a file whose size cannot be found is read forwards, whole", async () => {
  await using server = await serve(large, (answer, { request, count }) => {
    if (count === 1) answer.headers["content-range"] = "bytes 0-16383/*";
    else if (request.headers.range) Object.assign(answer, refusal(400));
  });
  const { packets, warnings } = await readAll(server.url);
  assert.deepEqual([packets.length, warnings.map(({ code }) => code)], [300, ["FORWARDS_ONLY"]]);
});

Deno.test("a 200 for a whole small file is seekable, on opening and later", async () => {
  await assertSeekable(tiny, (answer) => Object.assign(answer, whole(tiny)));
  await assertSeekable(tiny, (answer) => Object.assign(answer, whole(tiny, {})));
  await assertSeekable(large, (answer) => Object.assign(answer, whole(large, { "accept-ranges": "bytes" })));
  for (const headers of [undefined, {}]) {
    await assertSeekable(large, (answer, { count }) => count > 1 && Object.assign(answer, whole(large, headers)));
    const longer = whole(Buffer.concat([large, tiny]), headers);
    await using server = await serve(large, (answer, { count }) => count > 1 && Object.assign(answer, longer));
    assert.equal((await readAll(server.url)).error.code, "CHANGED");
  }
});

Deno.test("a 200 that is still being written gives its packets as they come", async () => {
  let finish;
  await using server = await serve(tiny, (_, { response }) => {
    response.writeHead(200).write(tiny);
    finish = () => response.end(large);
    return true;
  });
  await using capture = await open(server.url, { onWarning() {} });
  let count = 0;
  for await (const _ of capture.packets()) if (++count === 5) finish();
  assert.equal(count, 305);
});

Deno.test("an ETag may turn strong or weak, but not into another", async () => {
  const tagged = (first, later) => (answer, { request, count }) => {
    const [etag, condition] = [count === 1 ? first : later, request.headers["if-match"]];
    if (condition && (condition !== etag || etag.startsWith("W/"))) Object.assign(answer, refusal(412));
    answer.headers.etag = etag;
  };
  await assertSeekable(large, tagged('W/"1"', '"1"'));
  await assertSeekable(large, tagged('"1"', 'W/"1"'));
  for (const first of ['W/"1"', '"1"']) {
    await using server = await serve(large, tagged(first, '"2"'));
    assert.equal((await readAll(server.url)).error.code, "CHANGED");
  }
});

Deno.test("a status that brings no file is reported as that status", async () => {
  for (const status of [202, 204, 205, 206, 304, 412, 416]) {
    await using server = await serve(tiny, (answer) => Object.assign(answer, refusal(status)));
    await fails(open(server.url), "IO", new RegExp(`answered ${status}`));
  }
});

Deno.test("Retry-After is read as seconds and as each form of date, by the server's clock", () => {
  const delay = (value) =>
    retryDelayMs({ headers: new Headers({ "retry-after": value, "date": "Sun, 06 Nov 1994 08:00:00 GMT" }) });
  const dates = ["Sun, 06 Nov 1994 08:02:00 GMT", "Sunday, 06-Nov-94 08:02:00 GMT", "Sun Nov  6 08:02:00 1994"];
  assert.deepEqual(["120", ...dates].map(delay), Array(4).fill(120_000));
  assert.deepEqual(["", "-5", "soon 2030", "Sun, 06 Nov 1994 07:00:00 GMT"].map(delay), [0, 0, 0, 0]);
});

Deno.test("a long Retry-After is waited for in full, until an abort", async () => {
  await using server = await serve(tiny, (answer) => Object.assign(answer, refusal(429, { "retry-after": 3e6 })));
  const [original, delays, stop] = [setTimeout, [], new AbortController()];
  globalThis.setTimeout = (action, ms, ...rest) => (delays.push(ms), original(action, ms, ...rest));
  try {
    const opening = assert.rejects(open(server.url, { signal: stop.signal }), { name: "AbortError" });
    await until(() => delays.includes(2 ** 31 - 1));
    stop.abort();
    await opening;
  } finally {
    globalThis.setTimeout = original;
  }
  assert.equal(server.requests.length, 1);
});

Deno.test("retries are counted from the last bytes that arrived", async () => {
  await using server = await serve(large, ({ status, headers, body }, { response }) => {
    response.writeHead(status, headers).end(body.subarray(0, 3000));
    return true;
  });
  const source = await openStored(server.url, { http: { retries: 1 } });
  assert.deepEqual(await readBytes(source, 0, 16_000), large.subarray(0, 16_000));
  await source.close();
});

Deno.test("credentials are sent as UTF-8", async () => {
  await using server = await serve(tiny);
  const logins = { "jörg:пароль": "jörg:пароль", "a:100%": "a:100%", "a%40b:%zz%25%C3%A9": "a@b:%zz%é" };
  for (const [written, meant] of Object.entries(logins)) {
    await packetsIn(server.url.replace("//", `//${written}@`));
    assert.equal(server.requests.at(-1).headers.authorization, `Basic ${Buffer.from(meant).toString("base64")}`);
  }
});

Deno.test("timeoutMs may be longer than a timer can count", async () => {
  const slowly = () => new Promise((resolve) => setTimeout(resolve, 20));
  for (const timeoutMs of [Infinity, 2 ** 31, 2 ** 40]) await assertSeekable(tiny, slowly, { timeoutMs, retries: 0 });
  await using server = await serve(tiny);
  for (const timeoutMs of [0, -1, NaN]) await fails(open(server.url, { http: { timeoutMs } }), "INVALID_ARGUMENT");
});
