import assert from "node:assert/strict";
import * as fc from "fast-check";
import { seeded } from "testing/models.ts";
import { Spill } from "./spill.ts";

/** A record has its key, its length and its number in two bytes each, and is filled with its number. */
function record(key, length, number) {
  const bytes = new Uint8Array(length).fill(number);
  new Uint16Array(bytes.buffer, 0, 3).set([key, length, number]);
  return bytes;
}

function spillIn(bufferBytes) {
  const buffer = new Uint8Array(bufferBytes), word = (at) => buffer[at] + buffer[at + 1] * 256;
  return new Spill(buffer, {
    headBytes: 6,
    lengthAt: (at) => word(at + 2),
    keyAt: (at) => word(at) >> 2,
    compare: (a, b) => word(a) - word(b),
  });
}

Deno.test("a spill merges stably in any buffer, also when runs are added on the way", async () => {
  const run = fc.array(fc.tuple(fc.nat(20), fc.constantFrom(6, 7, 30, 5000)));
  const steps = fc.array(fc.tuple(fc.array(run, { maxLength: 9 }), fc.nat(12)), { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(steps, fc.constantFrom(16, 100, 13_000, 2 ** 20), async (steps, bufferBytes) => {
    const spill = spillIn(bufferBytes), waiting = [];
    let number = 0;
    for (const [runs, taken] of [...steps, [[], Infinity]]) {
      for (const run of runs) {
        const records = run.toSorted((a, b) => a[0] - b[0]).map(([key, length]) => record(key, length, number++));
        for (const bytes of records) spill.append(bytes);
        spill.endRun();
        waiting.push(...records);
      }
      waiting.sort((a, b) => a[0] - b[0]);
      await spill.merge(() => {});
      let count = 0;
      for (; spill.next() && count < taken; count++) {
        const bytes = new Uint8Array(spill.length);
        spill.read(bytes);
        assert.deepEqual(bytes, waiting.shift());
      }
      assert.ok(count === taken || waiting.length === 0);
    }
    spill.close();
  });
  await fc.assert(property, seeded(60));
});

Deno.test("a pause that throws stops a merge of more runs than the buffer has pages", async () => {
  const spill = spillIn(16);
  for (const key of [3, 2, 1]) {
    spill.append(record(key, 6, 0));
    spill.endRun();
  }
  await assert.rejects(spill.merge(() => Promise.reject(new Error("enough"))), /enough/);
  spill.close();
});
