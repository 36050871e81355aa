import assert from "node:assert/strict";
import { Outbox, unpack } from "./packed.ts";

Deno.test("pack() sends only the bytes that are in view, and unpack() restores the value", () => {
  const large = new Uint8Array(1000).map((_, at) => at);
  const value = [1n, null, { a: large.subarray(7, 10), b: undefined, c: [new Uint8Array(0), large.subarray(998)] }];
  const packed = new Outbox().pack([...value, new Map([[1, "one"]])]);
  assert.equal(packed.buffer.byteLength, 5);
  assert.deepEqual(unpack(structuredClone(packed, { transfer: [packed.buffer] })), [...value, new Map([[1, "one"]])]);
});

Deno.test("what an outbox keeps survives its growth, and a spare buffer is used again", () => {
  let spare;
  for (const round of [1, 2]) {
    const outbox = new Outbox(spare),
      parts = [3, 100, 5000].map((length) => new Uint8Array(length).fill(round + length));
    const kept = parts.map(outbox.keep), packed = outbox.pack([...kept, Uint8Array.of(round)]);
    assert.deepEqual(kept.map(({ byteOffset }) => byteOffset), [0, 4, 104]);
    assert.deepEqual(unpack(packed), [...parts, Uint8Array.of(round)]);
    assert.equal(packed.buffer === spare, round === 2);
    spare = packed.buffer;
  }
});
