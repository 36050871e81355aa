import assert from "node:assert/strict";
import { Random } from "../../tools/random.ts";
import { OldestFirst } from "./oldest_first.ts";

Deno.test("OldestFirst knows the first value of a map through additions and deletions", () => {
  const random = new Random(1), model = new Map(), map = new OldestFirst();
  for (let step = 0; step < 5000; step++) {
    const key = random.below(step < 2500 ? 4 : 40);
    if (model.delete(key)) map.delete(key);
    else {
      model.set(key, step);
      map.add(key, step);
    }
    if (random.below(3) > 0) assert.equal(map.oldest, model.values().next().value);
  }
});
