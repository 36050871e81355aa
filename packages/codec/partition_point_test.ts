import assert from "node:assert/strict";
import { partitionPoint } from "./partition_point.ts";

Deno.test("partitionPoint finds every boundary of every short range, and asks only within it", () => {
  for (let from = 0; from < 3; from++) {
    for (let to = from; to < 12; to++) {
      for (let point = from; point <= to; point++) {
        assert.equal(partitionPoint(from, to, (at) => (assert.ok(at >= from && at < to), at < point)), point);
      }
    }
  }
});
