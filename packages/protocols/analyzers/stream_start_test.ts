import assert from "node:assert/strict";
import { ReassemblyMemory } from "@capseek/streams/reassembler";
import { StreamStart } from "./stream_start.ts";

Deno.test("unfinished messages take bounded memory together, and give it back when closed", () => {
  const memory = new ReassemblyMemory(100_000), piece = new Uint8Array(1000);
  const fed = () => {
    const start = new StreamStart(0, memory);
    for (let at = 0; at < 20; at++) start.add(at * 1000, piece, 0, 1000);
    return start;
  };
  const starts = Array.from({ length: 50 }, fed);
  assert.deepEqual([starts[0].length, starts.at(-1).length], [20_000, 1000]);
  assert.ok(starts.reduce((sum, { bytes }) => sum + bytes.length, 0) < 200_000);
  for (const start of starts) start.close();
  assert.equal(fed().length, 20_000);
});
