import assert from "node:assert/strict";
import { ScalingPolicy } from "./scaling_policy.ts";

function wantsWorker(clocks, progress) {
  const readings = [{ wallMs: 0, cpuMs: 0 }, clocks];
  return new ScalingPolicy(() => readings.shift()).wantsWorker({ done: 100, free: 900, working: 1, ...progress });
}

Deno.test("ScalingPolicy.wantsWorker() asks for a worker only for long work that keeps every thread busy", () => {
  const busy = { wallMs: 300, cpuMs: 300 };
  assert.equal(wantsWorker(busy), true);
  assert.equal(wantsWorker(busy, { free: 100 }), false);
  assert.equal(wantsWorker(busy, { done: 0 }), false);
  assert.equal(wantsWorker({ wallMs: 50, cpuMs: 50 }, { done: 1 }), false);
  assert.equal(wantsWorker({ wallMs: 300, cpuMs: 100 }), false);
  assert.equal(wantsWorker(busy, { working: 2 }), false);
  assert.equal(wantsWorker({ wallMs: 300, cpuMs: 600 }, { working: 2 }), true);
});
