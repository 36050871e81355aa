import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { testWithEachServer as test } from "testing/each_redis.ts";
import { fails, range, until } from "testing/support.ts";
import { is, QueuePool, serveQueue } from "./mod.ts";

const portOf = ({ url }) => Number(new URL(url).port);

function worker(queue, run = ({ n }) => n) {
  const [stop, ready, warnings] = [new AbortController(), Promise.withResolvers(), []];
  const hooks = { signal: stop.signal, onReady: ready.resolve, onWarning: ({ message }) => warnings.push(message) };
  const ended = serveQueue({ job: { shape: is.record({ n: is.count }), run } }, { queue, ...hooks });
  ended.catch(() => {});
  return {
    ended,
    ready: ready.promise,
    warned: (pattern) => until(() => warnings.some((message) => pattern.test(message))),
    [Symbol.asyncDispose]: () => (stop.abort(), ended.catch(() => {})),
  };
}

async function results(queue, numbers) {
  const pool = new QueuePool(numbers.map((n) => ({ n })), { queue, work: "job" });
  const found = [];
  await pool.run(undefined, (result, at) => found[at] = result).finally(() => pool.close());
  return found;
}

/** The address of a user with the manual's rules, and then these. */
async function user({ client, url }, ...rules) {
  const manual = "~capseek:* resetchannels &capseek:* +@all -@dangerous +info".split(" ");
  await client.acl("SETUSER", "ann", "reset", "on", ">sesame", ...manual, ...rules);
  return url.replace("//", "//ann:sesame@");
}

test("a worker and a caller end with the permission that they lack", async (startRedis) => {
  await using redis = await startRedis();
  for (const rule of ["resetkeys", "resetchannels", "-@scripting", "-bzpopmin", "-rpoplpush"]) {
    await using it = worker(await user(redis, rule));
    await fails(it.ended, "ACCESS_DENIED", /NOPERM|ACL failure|user executing/);
  }
  await fails(results(await user(redis, "resetkeys"), [1]), "ACCESS_DENIED", /NOPERM|ACL failure|user executing/);
  const queue = await user(redis);
  await using _ = worker(queue);
  assert.deepEqual(await results(queue, [1, 2]), [1, 2]);
});

test("a refusal within a script names the command, and not the script", async (startRedis) => {
  await using redis = await startRedis();
  await using it = worker(redis.url);
  await it.ready;
  const { message } = await fails(results(await user(redis, "-incr"), [1]), "ACCESS_DENIED", /'incr'|can't run this/);
  assert.doesNotMatch(message, /[\da-f]{40}|user_script/);
});

test("a caller hears that the server is full even while no worker is connected", async (startRedis) => {
  await using redis = await startRedis();
  await redis.client.config("SET", "maxmemory", "1");
  await fails(results(redis.url, [1]), "UNAVAILABLE", /OOM/);
});

test("a worker ends when its permissions are taken away", async (startRedis) => {
  await using redis = await startRedis();
  for (const rule of ["resetkeys", "resetchannels"]) {
    await using it = worker(await user(redis));
    await it.ready;
    await redis.client.acl("SETUSER", "ann", rule);
    await fails(it.ended, "ACCESS_DENIED", /NOPERM|ACL failure|user executing/);
  }
});

test("a worker and a caller end when the password changes in mid-job", async (startRedis) => {
  for (const [password, expected] of [["sesame", /WRONGPASS/], [undefined, /NOAUTH/]]) {
    await using redis = await startRedis(password);
    await using it = worker(redis.url, async () => {
      await redis.client.config("SET", "requirepass", "other");
      await redis.client.client("KILL", "TYPE", "normal");
    });
    const error = await fails(results(redis.url, range(1, 20)), "ACCESS_DENIED", expected);
    assert.doesNotMatch(Deno.inspect([error, await fails(it.ended, "ACCESS_DENIED", expected)]), /sesame/);
  }
});

test("a full server fails the caller, and the worker outlasts it", async (startRedis) => {
  await using redis = await startRedis();
  await using it = worker(redis.url);
  await it.ready;
  await redis.client.config("SET", "maxmemory", "1");
  await it.warned(/OOM/);
  await fails(results(redis.url, [1]), "UNAVAILABLE", /OOM/);
  await redis.client.config("SET", "maxmemory", "0");
  assert.deepEqual(await results(redis.url, [1]), [1]);
});

for (const when of ["while idle", "in mid-job"]) {
  test(`a worker and a caller follow a failover ${when}`, async (startRedis) => {
    await using first = await startRedis(), second = await startRedis();
    let primary = first;
    // As with a name in DNS, only new connections reach the new primary.
    const address = net.createServer((near) => {
      const far = net.connect(portOf(primary), "127.0.0.1");
      near.on("error", () => far.destroy()).pipe(far).on("error", () => near.destroy()).pipe(near);
    }).listen(0, "127.0.0.1");
    await once(address, "listening");
    using _ = { [Symbol.dispose]: () => void address.close() };
    const queue = `redis://127.0.0.1:${address.address().port}`;
    let moved;
    const failOver = async () => {
      await first.client.replicaof("127.0.0.1", portOf(second));
      await it.warned(/READONLY|UNBLOCKED/);
      primary = second;
    };
    await using it = worker(queue, async ({ n }, signal) => {
      if (n === 5 && !moved) await (moved = failOver(), once(signal, "abort"));
      return n;
    });
    await it.ready;
    if (when === "while idle") await (moved = failOver());
    assert.deepEqual(await results(queue, range(1, 20)), range(1, 20));
    await moved;
  });
}
