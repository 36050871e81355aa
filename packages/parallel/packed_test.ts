import assert from "node:assert/strict";
import { pack, unpack } from "./packed.ts";

Deno.test("pack() sends only the bytes that are in view, and unpack() restores the value", () => {
  const large = new Uint8Array(1000).map((_, at) => at);
  const value = [1n, null, { a: large.subarray(7, 10), b: undefined, c: [new Uint8Array(0), large.subarray(998)] }];
  const packed = pack([...value, new Map([[1, "one"]])]);
  assert.equal(packed.buffer.byteLength, 5);
  assert.deepEqual(unpack(structuredClone(packed, { transfer: [packed.buffer] })), [...value, new Map([[1, "one"]])]);
});
