import assert from "node:assert/strict";
import { Random } from "../../../tools/random.ts";
import { Coverage } from "./coverage.ts";

Deno.test("Coverage counts as a set of positions does", () => {
  for (let seed = 0; seed < 200; seed++) {
    const random = new Random(seed), model = new Set();
    const draw = () => {
      const from = random.below(300) - 100;
      return Array.from({ length: 1 + random.below(1 + seed % 20) }, (_, at) => from + at);
    };
    const known = (positions) => positions.filter((it) => model.has(it)).length;
    let coverage = new Coverage();
    for (let step = 0; step < 60; step++) {
      const [added, asked] = [draw(), draw()];
      assert.equal(coverage.add(added[0], added.at(-1) + 1), known(added));
      added.forEach((it) => model.add(it));
      assert.equal(coverage.countIn(asked[0], asked.at(-1) + 1), known(asked));
      const { size, start, end } = coverage;
      assert.deepEqual([size, start, end], [model.size, Math.min(...model), Math.max(...model) + 1]);
      if (step % 20 !== 0) continue;
      const original = coverage;
      coverage = original.copy();
      original.add(-200, 300);
    }
  }
});

Deno.test("Coverage merges its earliest ranges when it has too many, and says how far", () => {
  const coverage = new Coverage();
  for (let at = 0; at < 4000; at++) coverage.add(at * 10, at * 10 + 4);
  assert.equal(coverage.mergedTo, -Infinity);
  for (let at = 4000; at < 20_000; at++) coverage.add(at * 10, at * 10 + 4);
  assert.ok(coverage.rangeCount <= 4096);
  coverage.limit(4);
  assert.deepEqual([coverage.size, coverage.rangeCount, coverage.mergedTo], [80_000, 2, 199_974]);
  assert.equal(coverage.countIn(coverage.mergedTo, Infinity), 8);
});
