import assert from "node:assert/strict";
import fs from "node:fs";
import { fileURLToPath } from "node:url";
import { CaptureError, version } from "capseek";
import { sleep } from "@capseek/handlers";
import { testWithEachServer as test } from "testing/each_redis.ts";
import { serving } from "testing/redis.ts";
import { fails, range, scratch, startCli, until } from "testing/support.ts";
import { QueueStore } from "./queue_store.ts";
import { AllowedPaths, is, QueuePool, serveQueue } from "./mod.ts";

const workerFor = ({ url }, run) =>
  serving((hooks) => serveQueue({ job: { shape: is.record({ n: is.count }), run } }, { queue: url, ...hooks }));
const forever = (signal) => sleep(600_000, signal);

async function results(queue, numbers, options) {
  const pool = new QueuePool(numbers.map((n) => ({ n })), { queue, work: "job", ...options });
  const found = [];
  await pool.run(undefined, (result, at) => found[at] = result).finally(() => pool.close());
  return found;
}

const QUICK = { tickMs: 20 };

/** A worker process that never finishes a task. */
async function stuckWorker({ url }) {
  const script = fileURLToPath(import.meta.resolve("testing/queue_worker.ts"));
  const child = startCli([url], { denoArgs: ["run", "-A", script] });
  let killed;
  const kill = () => killed ??= child.end("SIGKILL");
  const says = (words) => until(() => child.out.includes(words));
  await says("ready");
  return { pid: child.pid, says, kill, hasBegun: () => child.out.includes("begun"), [Symbol.asyncDispose]: kill };
}

/** A worker may be a moment behind the caller, but must not bring a key back either. */
async function assertNoKeys({ client }) {
  assert.deepEqual(await client.keys("*"), []);
  await sleep(300);
  assert.deepEqual(await client.keys("*"), []);
}

test("QueuePool gives each caller its own results, and one that is cancelled disturbs no other", async (startRedis) => {
  await using redis = await startRedis();
  let [started, stopped] = [false, false];
  const run = async ({ n }, signal) => {
    if (n === 0) await (started = true, forever(signal)).finally(() => stopped = true);
    return [BigInt(n), Uint8Array.of(n)];
  };
  await using _one = await workerFor(redis, run), _two = await workerFor(redis, run);
  const cancel = new AbortController();
  const cancelled = results(redis.url, [0], { signals: [cancel.signal] }).catch((error) => error);
  await until(() => started);
  const lists = [range(1, 60), range(101, 160)];
  const others = Promise.all(lists.map((list) => results(redis.url, list)));
  await sleep(20);
  cancel.abort("enough");
  assert.equal(await cancelled, "enough");
  assert.deepEqual(await others, lists.map((list) => list.map((n) => [BigInt(n), Uint8Array.of(n)])));
  await until(() => stopped);
  await assertNoKeys(redis);
});

test("QueuePool tries a task three times, and then fails with the cause", async (startRedis) => {
  await using redis = await startRedis();
  const tries = [0, 0, 0];
  await using _ = await workerFor(redis, ({ n }) => {
    if (++tries[n] === 3 && n === 0) return "at last";
    throw new CaptureError(n === 2 ? "ACCESS_DENIED" : "IO", "the disk is on fire");
  });
  assert.deepEqual(await results(redis.url, [0]), ["at last"]);
  await fails(results(redis.url, [1]), "IO", /failed 3 times.*the disk is on fire/);
  await fails(results(redis.url, [2]), "ACCESS_DENIED", /the disk is on fire/);
  assert.deepEqual(tries, [3, 3, 1]);
  await assertNoKeys(redis);
});

test("callers take turns", async (startRedis) => {
  await using redis = await startRedis();
  const order = [];
  let second;
  await using _ = await workerFor(redis, async ({ n }) => {
    order.push(n);
    if (second) return;
    second = results(redis.url, [100]);
    await until(async () => (await redis.client.keys("*.0")).length === 2);
  });
  await results(redis.url, range(1, 40));
  await second;
  assert.equal(order.indexOf(100), 4);
});

test("QueuePool gives out again the task of a worker that is stopped", async (startRedis) => {
  await using redis = await startRedis();
  let started = false;
  const first = await workerFor(redis, (_, signal) => (started = true, forever(signal)));
  const job = results(redis.url, [1, 2, 3]);
  await until(() => started);
  for (const key of await redis.client.keys("*")) assert.match(key, /^capseek:/);
  await first[Symbol.asyncDispose]();
  await using _ = await workerFor(redis, ({ n }) => n * 2);
  assert.deepEqual(await job, [2, 4, 6]);
  await assertNoKeys(redis);
});

test("QueuePool gives out again the task of a killed worker, without waiting for its lock", async (startRedis) => {
  await using redis = await startRedis();
  await using doomed = await stuckWorker(redis);
  const lost = new Set();
  const job = results(redis.url, [1, 2, 3], { onLost: (at) => lost.add(at), signals: [AbortSignal.timeout(60_000)] });
  await doomed.says("begun 1");
  await doomed.kill();
  assert.equal(await redis.client.persist((await redis.client.keys("*:lock"))[0]), 1);
  await using _ = await workerFor(redis, ({ n }) => n * 2);
  assert.deepEqual([await job, [...lost]], [[2, 4, 6], [0]]);
  await assertNoKeys(redis);
});

test("QueuePool gives out again the task of a worker that hangs, once its lock expires", async (startRedis) => {
  await using redis = await startRedis();
  await using frozen = await stuckWorker(redis);
  const lost = new Set();
  const job = results(redis.url, [1], { onLost: (at) => lost.add(at) });
  await frozen.says("begun 1");
  Deno.kill(frozen.pid, "SIGSTOP");
  const [lock] = await redis.client.keys("*:lock");
  const left = await redis.client.pttl(lock);
  assert.ok(left > 0 && left <= 30_000);
  await using _ = await workerFor(redis, ({ n }) => n * 2);
  await redis.client.pexpire(lock, 1);
  assert.deepEqual([await job, [...lost]], [[2], [0]]);
  await assertNoKeys(redis);
  Deno.kill(frozen.pid, "SIGCONT");
  await frozen.says("dropped 1");
  await assertNoKeys(redis);
});

test("QueuePool fails with the cause when a task has killed three workers", async (startRedis) => {
  await using redis = await startRedis();
  await using stack = new AsyncDisposableStack();
  const workers = new Set((await Promise.all(range(1, 3).map(() => stuckWorker(redis)))).map((it) => stack.use(it)));
  const job = fails(results(redis.url, [1], { tickMs: 100 }), "UNAVAILABLE", /failed 3 times.*it died/);
  while (workers.size > 0) {
    const busy = await until(() => [...workers].find((worker) => worker.hasBegun()));
    workers.delete(busy);
    await busy.kill();
  }
  await job;
  await assertNoKeys(redis);
});

test("a worker drops the tasks of a killed caller, and deletes its keys", async (startRedis) => {
  await using redis = await startRedis();
  await using worker = await stuckWorker(redis);
  const code = `import { QueuePool } from "${import.meta.resolve("./mod.ts")}";
    await new QueuePool([{ n: 1 }, { n: 2 }], { queue: "${redis.url}", work: "job" }).run(undefined, () => {});`;
  const caller = startCli([], { denoArgs: ["eval", code] });
  await worker.says("begun 1").finally(() => caller.end("SIGKILL"));
  const left = await redis.client.pttl("capseek:tasks:callers");
  assert.ok(left > 0 && left <= 25_000);
  // This stands for the passing of that time.
  const [name] = await redis.client.zrange("capseek:tasks:callers", 0, "0");
  await redis.client.zincrby("capseek:tasks:callers", -25_000, name);
  await worker.says("dropped 1");
  await until(async () => await redis.client.dbsize() === 0);
  await assertNoKeys(redis);
});

test("QueuePool goes on when another process pauses or deletes the queue", async (startRedis) => {
  await using redis = await startRedis();
  const { queue } = new QueueStore(redis.client, 0);
  const mishaps = new Map([[3, () => queue.pause()], [9, () => queue.obliterate({ force: true })]]);
  await using _ = await workerFor(redis, async ({ n }) => {
    const mishap = mishaps.get(n);
    mishaps.delete(n);
    await mishap?.();
    return n;
  });
  assert.deepEqual(await results(redis.url, range(1, 20)), range(1, 20));
  await queue.close();
  await assertNoKeys(redis);
});

test("QueuePool ends when the last worker or the server goes for good, or when jobs vanish", async (startRedis) => {
  const endsWith = async (cause, mishap) => {
    await using redis = await startRedis();
    await using worker = await workerFor(redis, (_, signal) => (mishap(redis, worker), forever(signal)));
    await fails(results(redis.url, [1], QUICK), "UNAVAILABLE", cause);
  };
  await Promise.all([
    endsWith(/no worker is left/, (_, worker) => worker[Symbol.asyncDispose]()),
    endsWith(/Cannot go on with the queue/, (redis) => redis.stop()),
    endsWith(/jobs vanish/, ({ client }) => {
      const evict = () => client.flushdb().then(() => sleep(5)).then(evict, () => {});
      evict();
    }),
  ]);
});

for (const keep of [true, false]) {
  test(`QueuePool outlasts a restart of Redis ${keep ? "with" : "without"} its data`, async (startRedis) => {
    await using redis = await startRedis("sesame");
    let restarted;
    await using _ = await workerFor(
      redis,
      async ({ n }) => (n === 5 && await (restarted ??= redis.restart({ keep })), n),
    );
    assert.deepEqual(await results(redis.url, range(1, 20)), range(1, 20));
    await assertNoKeys(redis);
  });
}

test("QueuePool says when there is no worker or no server, and never says the password", async (startRedis) => {
  await using redis = await startRedis("open/sesame");
  const errors = [
    await fails(results(redis.url, [1], QUICK), "UNAVAILABLE", /no worker is connected/),
    await fails(results(redis.url.replace("open", "shut"), [1]), "ACCESS_DENIED", /WRONGPASS/),
    await fails(results(redis.url.replace("%2F", "/"), [1]), "INVALID_ARGUMENT", /expected redis:/),
    await fails(results(`${redis.url}/99`, [1]), "UNAVAILABLE", /DB index/),
  ];
  await assertNoKeys(redis);
  await redis.stop();
  errors.push(await fails(results(redis.url, [1]), "UNAVAILABLE", /Cannot reach the queue at redis:..127.*REFUSED/));
  errors.push(await fails(workerFor(redis, () => {}), "UNAVAILABLE", /Cannot reach/));
  for (const error of errors) assert.doesNotMatch(Deno.inspect(error), /sesame/);
});

test("serveQueue refuses a job from another version, and one that is not a known task", async (startRedis) => {
  await using redis = await startRedis();
  let runs = 0;
  await using _ = await workerFor(redis, () => ++runs);
  const store = new QueueStore(redis.client, 0);
  const { queue } = store;
  const cases = [
    [{ version: "0.0.1" }, /from capseek 0\.0\.1: the worker's version is/],
    [{ work: "constructor" }, /kind of work is unknown/],
    [{ task: "{" }, /not JSON/],
    [{ task: '{"n":"1"}' }, /task\.n is not valid/],
    [{ task: '{"n":1,"plugins":[]}' }, /task\.plugins is not valid/],
  ];
  for (const [at, [change, expected]] of cases.entries()) {
    await store.renew("me");
    await queue.add("job", { version, work: "job", task: '{"n":1}', ...change }, { jobId: `me.${at}` });
    const { failure } = JSON.parse(await until(async () => (await store.answers("me", 100))[0]));
    assert.match(failure.message, expected);
    assert.ok(failure.final);
  }
  assert.equal(runs, 0);
  await queue.close();
});

Deno.test("AllowedPaths resolves links and dots, also in paths that do not exist yet", () => {
  using temp = scratch();
  for (const name of ["in/sub", "in-too", "out/deep"]) fs.mkdirSync(temp.path(name), { recursive: true });
  const links = {
    "in/away": "../out/deep",
    "in/dangling": "../out/new",
    "in/near": "sub",
    door: "in",
    "in/loop": "loop",
  };
  for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, temp.path(name));
  fs.symlinkSync("../out/journal", temp.path("in/index-journal"));
  fs.symlinkSync("../in/a", temp.path("out/back"));
  const allowed = new AllowedPaths([temp.path("door"), "s3://bucket/site-a"]);
  for (const name of ["in/a", "door/a", "in/near/new/a", "in/sub/../a"]) allowed.checkPath(temp.path(name));
  const outside = [
    "in-too/a",
    "in/../out/a",
    "in/away/a",
    "in/away/../a",
    "in/dangling",
    "in/new/../away/a",
    "out/back",
  ];
  for (const name of outside) assert.throws(() => allowed.checkPath(temp.path(name)), /outside/, name);
  assert.throws(() => allowed.checkIndex(temp.path("in/index")), /index-journal.*outside/);
  assert.throws(() => allowed.checkPath(temp.path("in/loop")), /too many/);
  assert.throws(() => allowed.checkInput(temp.path("in/sub")), /not a file/);
  allowed.checkInput("s3://bucket/site-a/ring..1");
  for (const key of ["/site-ab/x", "/site-a/../b", "/site-a/%2E%2e/b", "2/site-a/x"]) {
    assert.throws(() => allowed.checkInput(`s3://bucket${key}`), /outside/, key);
  }
  for (const place of ["in/a", "http://127.0.0.1/a", `file://${temp.path("in/a")}`]) {
    assert.throws(() => allowed.checkInput(place), /outside/, place);
  }
  assert.throws(() => new AllowedPaths([]), /at least one/);
  assert.throws(() => new AllowedPaths([temp.path("typo")]), /no such folder/);
});
