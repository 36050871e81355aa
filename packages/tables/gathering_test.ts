import assert from "node:assert/strict";
import { Gathering } from "./gathering.ts";

Deno.test("every record is counted once, whether its text comes again often or never", () => {
  const [sums, expected] = [new Map(), new Map()];
  const count = (counts, text, more) => counts.set(text, (counts.get(text) ?? 0) + more);
  const merge = (into, at, from, fromAt) => into[at] += from[fromAt];
  const sink = { add: (records, at) => count(sums, records.textAt(at), records.numbers[at]) };
  const gathering = new Gathering({ width: 1, textBytes: 16 }, { merge }, sink);
  for (let at = 0; at < 400_000; at++) {
    const text = at < 10_000 ? `once ${at}` : `often ${at % 100}`;
    count(expected, text, gathering.numbers[0] = at % 7);
    gathering.add(0, text);
  }
  gathering.flush();
  assert.deepEqual(sums, expected);
});
