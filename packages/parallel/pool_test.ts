import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { CaptureError } from "@capseek/codec";
import { Pool } from "./mod.ts";

const entry = new URL(import.meta.resolve("testing/pool_worker.ts"));
const VALUES = Array.from({ length: 20 }, (_, at) => at);
const SQUARES = VALUES.map((value) => value ** 2);
const square = ({ value }) => ({ square: value ** 2, bytes: Uint8Array.of(value) });

function setUp(options) {
  const begun = new Int32Array(new SharedArrayBuffer(4));
  const pool = new Pool(VALUES.map((value) => ({ value, begun })), { entry, jobs: 3, ...options });
  return {
    pool,
    async workersBegin(count) {
      while (Atomics.load(begun, 0) < count) await sleep(5);
    },
    async run(work) {
      const results = [];
      await pool.run(work, (result, at) => {
        assert.equal(results[at], undefined);
        results[at] = result;
      }).finally(() => pool.close());
      return results;
    },
  };
}

Deno.test("Pool.run() gives each result once, from both the main thread and workers", async () => {
  const { run, workersBegin } = setUp({ work: "square" });
  const results = await run((task) => workersBegin(5).then(() => square(task)));
  assert.deepEqual(results.map(({ square, bytes }) => [square, bytes[0]]), VALUES.map((it) => [it ** 2, it]));
  assert.deepEqual([results[0].inWorker, results[19].inWorker], [undefined, true]);
});

for (const work of ["fail", "die"]) {
  Deno.test(`Pool.run() does the tasks of workers that ${work}`, async () => {
    const { run, workersBegin } = setUp({ work });
    const results = await run((task) => workersBegin(2).then(() => square(task)));
    assert.deepEqual(results.map((it) => it.square), SQUARES);
  });
}

Deno.test("Pool.run() throws the error of the first task that fails", async () => {
  const { run, workersBegin } = setUp({ work: "fail" });
  const errors = VALUES.map((offset) => new CaptureError("MALFORMED", "Cannot read", { offset }));
  const work = (task) =>
    workersBegin(19).then(() => task.value < 7 ? square(task) : Promise.reject(errors[task.value]));
  await assert.rejects(run(work), (error) => error === errors[7]);
});

Deno.test("Pool.run() works alone where the workers' entry is missing", async () => {
  const { run } = setUp({ work: "square", entry: new URL("missing.ts", entry) });
  assert.deepEqual((await run(square)).map((it) => it.square), SQUARES);
});

Deno.test("Pool.run() stops workers in the middle of a task when a signal aborts", async () => {
  const stop = new AbortController();
  const { run, workersBegin } = setUp({ work: "hang", signals: [undefined, stop.signal] });
  const running = run((task) => workersBegin(2).then(() => square(task)));
  await workersBegin(2);
  stop.abort(new Error("Enough"));
  await assert.rejects(running, /Enough/);
});

Deno.test("Pool.reach() gives what workers have finished, and does not wait for the rest", async () => {
  const quick = setUp({ work: "square", jobs: 2 });
  assert.equal(quick.pool.reach(0), undefined);
  await quick.workersBegin(19);
  assert.deepEqual(VALUES.slice(2).map((at) => quick.pool.reach(at).square), SQUARES.slice(2));
  await quick.pool.close();

  const stuck = setUp({ work: "hang" });
  stuck.pool.reach(0);
  await stuck.workersBegin(2);
  assert.equal(stuck.pool.reach(19), undefined);
  await stuck.pool.close();
});

Deno.test("Pool does not keep the process alive", async () => {
  const code = `
    import { Pool } from "${import.meta.resolve("./mod.ts")}";
    const begun = new Int32Array(new SharedArrayBuffer(4));
    new Pool([{ begun }, { begun }], { entry: new URL("${entry}"), work: "hang", jobs: 2 }).reach(0);
    while (Atomics.load(begun, 0) === 0) await new Promise((resolve) => setTimeout(resolve, 5));`;
  const { success, stderr } = await new Deno.Command(Deno.execPath(), { args: ["eval", code] }).output();
  assert.deepEqual([success, new TextDecoder().decode(stderr)], [true, ""]);
});

Deno.test("Pool takes no more threads than the machine can use, however many are asked for", async () => {
  const pool = new Pool([], { entry, work: "square", jobs: 1000, ordered: true });
  const usual = new Pool([], {
    entry,
    work: "square",
    jobs: Math.max(8, navigator.hardwareConcurrency),
    ordered: true,
  });
  assert.equal(pool.window, usual.window);
  await Promise.all([pool.close(), usual.close()]);
});
