import assert from "node:assert/strict";
import { withRequired } from "./feature.ts";

Deno.test("withRequired adds what features require, however indirectly, and keeps the list's order", () => {
  const all = Object.entries({ a: [], b: ["a"], c: ["a"], d: ["b"] }).map(([name, requires]) => ({ name, requires }));
  const namesFor = (names) => withRequired(all, names).map(({ name }) => name).join("");
  assert.deepEqual([undefined, ["a"], ["c"], ["d"], ["d", "c", "a"]].map(namesFor), ["", "a", "ac", "abd", "abcd"]);
});
