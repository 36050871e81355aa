import assert from "node:assert/strict";
import { someOf } from "./some_of.ts";

Deno.test("someOf counts only the items that it leaves out", () => {
  assert.equal(someOf(["a", "b"], 2), "a, b");
  assert.equal(someOf([1, 2, 3], 2), "1, 2 and 1 more");
  assert.equal(someOf(["a", "b", "c"], 1, ", and"), "a, and 2 more");
});
