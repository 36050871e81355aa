// A bucket on the loopback server that CAPSEEK_TEST_S3 names, behind a proxy that counts requests and can give faults.
import assert from "node:assert/strict";
import http from "node:http";
import process from "node:process";
import { deleteObject, listObjects, overlapping, putObject } from "@capseek/handlers/s3";
import { join, le, T0, T0_NS } from "./bytes.ts";
import { ethernet, ipv4, ports } from "./packets.ts";
import { cli, needs, scratch } from "./support.ts";

const server = Deno.env.get("CAPSEEK_TEST_S3");
if (server) assert.match(server, /^http:\/\/127\.0\.0\.1:\d+$/);

export const needsS3 = (...more) => needs("s3", ...more);

/** The time of a test capture's first packet. */
export const at = (second) => T0_NS + BigInt(second) * 1_000_000_000n;

export const hostOf = (second) => `10.1.${second >> 8}.${second & 255}`;

/** A classic capture within one second, whose packets come from a host that no other second has. */
export function captureAt(second, { count = 3, size = 0 } = {}) {
  const frame = ethernet(0x0800, ipv4(6, hostOf(second), "10.0.0.1", join(ports(1234, 80), new Uint8Array(size))));
  const record = (micros) => join([T0 + second, micros, frame.length, frame.length].map(le.u32), frame);
  const header = join(le.u32(0xa1b2c3d4), le.u16(2), le.u16(4), [0, 0, 65535, 1].map(le.u32));
  return join(header, Array.from({ length: count }, (_, number) => record(number)));
}

/** An answer as S3 gives it for a fault. */
export const fault = (status, code, headers = {}, more = "") => ({
  status,
  headers,
  body: `<Error><Code>${code}</Code><Message>test-secret</Message>${more}</Error>`,
});

/**
 * A loopback endpoint that this test file and its commands use until it is disposed of. Requests that `intercept` does
 * not answer go on to the server. `process.env` is replaced, since the real one is shared with other test files.
 */
export async function endpoint() {
  const temp = scratch();
  const agent = new http.Agent({ keepAlive: true });
  let [active, caches] = [0, 0];
  const proxy = http.createServer(async (request, response) => {
    const { method, url, headers } = request;
    const seen = { method, url, headers, bytes: 0, isListing: url.includes("list-type") };
    self.requests.push(seen);
    self.mostAtOnce = Math.max(self.mostAtOnce, ++active);
    response.on("close", () => active--);
    const own = await self.intercept?.(seen);
    if (own) return void response.writeHead(own.status ?? 200, own.headers).end(own.body);
    const onward = http.request(server + url, { method, headers, agent }, (answer) => {
      response.writeHead(answer.statusCode, answer.headers);
      answer.on("data", (piece) => seen.bytes += piece.length).pipe(response);
    });
    request.pipe(onward.on("error", () => response.destroy()));
  });
  await new Promise((resolve) => proxy.listen(0, "127.0.0.1", resolve));
  const real = process.env;
  const env = process.env = {
    ...Object.fromEntries(Object.entries(Deno.env.toObject()).filter(([name]) => !name.startsWith("AWS_"))),
    DENO_DIR: real.DENO_DIR ?? `${real.XDG_CACHE_HOME ?? `${real.HOME}/.cache`}/deno`,
    AWS_ENDPOINT_URL: `http://127.0.0.1:${proxy.address().port}`,
    AWS_ACCESS_KEY_ID: "test",
    AWS_SECRET_ACCESS_KEY: "test-secret",
    AWS_CONFIG_FILE: temp.path("config"),
    AWS_SHARED_CREDENTIALS_FILE: temp.path("credentials"),
  };
  const self = {
    env,
    temp,
    requests: [],
    mostAtOnce: 0,
    intercept: undefined,
    /** Becomes another machine, with an empty cache, and counts afresh. */
    fresh() {
      env.XDG_CACHE_HOME = temp.path(`cache${++caches}`);
      self.recount();
    },
    recount: () => void Object.assign(self, { requests: [], mostAtOnce: 0 }),
    matching: (pattern) => self.requests.filter(({ url, isListing }) => !isListing && pattern.test(url)),
    cli: (...args) => cli(args, { env, clearEnv: true, cwd: temp.folder }),
    async [Symbol.asyncDispose]() {
      process.env = real;
      agent.destroy();
      proxy.closeAllConnections();
      await new Promise((resolve) => proxy.close(resolve));
      temp[Symbol.dispose]();
    },
  };
  self.fresh();
  return self;
}

export const bytesOf = (requests) => requests.reduce((sum, { bytes }) => sum + bytes, 0);

/** An endpoint with a new bucket, whose address is `root`. */
export async function bucket(objects = {}) {
  const s3 = await endpoint();
  const root = `s3://b${crypto.randomUUID()}/`;
  const put = (more) => overlapping(Object.entries(more), ([key, bytes]) => putObject(root + key, bytes, {}));
  await putObject(root, new Uint8Array(0), {});
  await put(objects);
  s3.recount();
  return Object.assign(s3, {
    root,
    put,
    remove: (key) => deleteObject(root + key, {}),
    keys: async (prefix) => (await listObjects(root + prefix)).map(({ name }) => prefix + name),
  });
}

/** An endpoint that needs no server: it lists and serves `objects` itself, as the read-only bucket `root`. */
export async function mockBucket(objects) {
  const s3 = await endpoint();
  const modified = new Date(T0 * 1000);
  s3.intercept = ({ method, url, headers, isListing }) => {
    if (method !== "GET" && method !== "HEAD") return fault(403, "AccessDenied");
    const { pathname, searchParams } = new URL(url, s3.env.AWS_ENDPOINT_URL);
    if (isListing) {
      const [prefix, after] = ["prefix", "start-after"].map((name) => searchParams.get(name) ?? "");
      const entries = Object.keys(objects).sort().filter((key) => key.startsWith(prefix) && key > after).map((key) =>
        `<Contents><Key>${key}</Key><Size>${objects[key].length}</Size><ETag>"${key}"</ETag>` +
        `<LastModified>${modified.toISOString()}</LastModified></Contents>`
      );
      return { body: `<ListBucketResult><IsTruncated>false</IsTruncated>${entries.join("")}</ListBucketResult>` };
    }
    const key = pathname.slice("/mock/".length);
    const bytes = objects[key];
    if (!bytes) return fault(404, "NoSuchKey");
    const [ranged, from = 0, to] = /^bytes=(\d+)-(\d*)$/.exec(headers.range) ?? [];
    const body = bytes.subarray(Number(from), to ? Number(to) + 1 : undefined);
    const own = { etag: `"${key}"`, "last-modified": modified.toUTCString(), "content-length": body.length };
    if (ranged) own["content-range"] = `bytes ${from}-${Number(from) + body.length - 1}/${bytes.length}`;
    return { status: ranged ? 206 : 200, headers: own, body };
  };
  return Object.assign(s3, { root: "s3://mock/" });
}
