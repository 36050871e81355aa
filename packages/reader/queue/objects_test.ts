import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { exportTable, indexFlows, open } from "capseek";
import { join, le, T0, text } from "testing/bytes.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import { REDIS_SERVER, startRedis } from "testing/redis.ts";
import { endpoint, fault } from "testing/s3.ts";
import { fails, needs, range, readAll, startCli, until } from "testing/support.ts";

/** 3 MB, with one packet that is cut before its addresses, and in one object a packet to port 53. */
function objectAt(second) {
  const frame = (port) =>
    ethernet(0x0800, ipv4(17, "10.0.0.1", "10.0.0.2", join(ports(9, port), text("x".repeat(960)))));
  const hay = le.record(T0 + second, 0, frame(80));
  const odd = [
    le.record(T0 + second, 1, frame(80).subarray(0, 20), 99),
    le.record(T0 + second, 2, frame(second === 1 ? 53 : 80)),
  ];
  return Buffer.from(join(le.pcapHeader(), Buffer.alloc(hay.length * 3000, hay), odd));
}

/** Answers listings and ranges from memory, and adds up the bytes that each access key is sent. */
function storeOf(objects, sent) {
  return ({ url, headers, isListing }) => {
    if (isListing) {
      const prefix = new URL(url, "http://127.0.0.1").searchParams.get("prefix") ?? "";
      const rows = [...objects].filter(([key]) => key.startsWith(prefix)).map(([key, { length }]) =>
        `<Contents><Key>${key}</Key><ETag>"1"</ETag><Size>${length}</Size></Contents>`
      );
      return { body: `<ListBucketResult><IsTruncated>false</IsTruncated>${rows.join("")}</ListBucketResult>` };
    }
    const whole = objects.get(url.replace(/^\/sensors\/|\?.*/g, ""));
    if (!whole) return fault(404, "NoSuchKey");
    const [, from, to] = /(\d+)-(\d*)/.exec(headers.range);
    const body = whole.subarray(Number(from), to ? Number(to) + 1 : undefined);
    sent[/Credential=(\w+)/.exec(headers.authorization)[1]] += body.length;
    const range = `bytes ${from}-${Number(from) + body.length - 1}/${whole.length}`;
    return { status: 206, headers: { etag: '"1"', "content-range": range, "content-length": body.length }, body };
  };
}

Deno.test("a worker reads objects with its own credentials, and the caller only those that match", {
  ...needs(REDIS_SERVER),
  sanitizeOps: false,
  sanitizeResources: false,
}, async () => {
  await using s3 = await endpoint();
  await using redis = await startRedis();
  const objects = new Map([...range(0, 7).map((n) => [`a/${n}.pcap`, objectAt(n)]), ["b/0.pcap", objectAt(9)]]);
  const sent = { test: 0, worker: 0 };
  s3.intercept = storeOf(objects, sent);
  const [prefix, queue] = ["s3://sensors/a/", redis.url];
  const env = { ...s3.env, AWS_ACCESS_KEY_ID: "worker", XDG_CACHE_HOME: s3.temp.path("worker-cache") };
  const worker = startCli(["worker", "--queue", queue, "--allow", prefix, s3.temp.folder], { env, clearEnv: true });
  await using _ = { [Symbol.asyncDispose]: () => worker.end("SIGKILL") };
  await until(() => worker.err.includes("Ready"));
  const answer = async (input, options) => {
    const { packets, warnings, error } = await readAll(input, { port: 53 }, options);
    assert.ifError(error);
    return [packets.map(({ number }) => number), warnings.map(({ message }) => message)];
  };

  const queued = await answer(prefix, { queue });
  const size = objects.get("a/0.pcap").length;
  assert.ok(sent.worker >= 16 * size && sent.test < 1.5 * size, JSON.stringify(sent));
  assert.deepEqual(queued, await answer(prefix, {}));
  assert.match(queued[1].join(), /passed over: 8 cut short/);
  assert.deepEqual(await answer(`${prefix}1.pcap`, { queue }), await answer(`${prefix}1.pcap`, {}));

  // Objects that their digests rule out are counted once, although they are also looked at ahead of their turn.
  await using capture = await open(prefix, { queue });
  await indexFlows(capture);
  assert.deepEqual([await answer(prefix, { queue }), await answer(prefix, {})], [queued, queued]);

  const { rowCount } = await exportTable(prefix, s3.temp.path("parts/"), { queue, port: 53 });
  assert.equal(rowCount, 1);
  await fails(open("s3://sensors/b/", { queue }), "ACCESS_DENIED", /outside the worker's --allow/);
  assert.ok(!fs.existsSync(env.XDG_CACHE_HOME));
  assert.deepEqual(await redis.client.keys("*"), []);
});
