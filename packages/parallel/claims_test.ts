import assert from "node:assert/strict";
import { Claims, MAIN } from "./claims.ts";

Deno.test("Claims.takeAhead() leaves the main thread a task to do before the worker's, within the window", () => {
  const claims = new Claims(8);
  const arriveAt = (at) => (claims.reach(at), claims.take(at, MAIN));
  arriveAt(0);
  assert.equal(claims.takeAhead(1, 0, 4), 2);
  arriveAt(1);
  assert.deepEqual([3, 5, 6].map((from) => claims.takeAhead(1, from, 4)), [4, 5, -1]);
  assert.deepEqual([2, 3, 4, 5].map(arriveAt), [false, true, false, false]);
  assert.deepEqual([6, 8].map((from) => claims.takeAhead(1, from, 4)), [7, undefined]);
});

Deno.test("Claims.takeAhead() without a window leaps ahead of a main thread that has caught up", () => {
  const claims = new Claims(1000);
  claims.reach(0);
  assert.deepEqual([0, 2].map((from) => claims.takeAhead(1, from, Infinity)), [1, 2]);
  claims.reach(2);
  assert.deepEqual([3, 68].map((from) => claims.takeAhead(1, from, Infinity)), [67, 68]);
});
