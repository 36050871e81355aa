import assert from "node:assert/strict";
import { Random } from "../../../tools/random.ts";
import { FlowArchive } from "./archive.ts";
import { Packer, Unpacker } from "./packing.ts";

Deno.test("what is packed is unpacked as it was", () => {
  const numbers = [0, 1, 250, 251, 255, -1, 2 ** 31, -(2 ** 31), 2 ** 53, 0.5, Infinity, -Infinity];
  const transfer = (to) => [
    ...numbers.map((number) => to.number(number)),
    ...[undefined, 7].map((number) => to.optional(number)),
    ...[undefined, [], numbers].map((list) => to.numbers(list)),
    ...[undefined, false, { name: "\ufeffé".repeat(3000) }].map((value) => to.json(value)),
    to.flag(true),
    to.bytes(new Uint8Array(9000).fill(255)),
  ];
  const packer = new Packer(), packed = transfer(packer);
  assert.deepEqual(transfer(new Unpacker(packer.buffer.slice(0, packer.length))), packed);
});

Deno.test("the archive finds each record once, in memory and in its file, whatever their hashes share", () => {
  const archive = new FlowArchive(5000), packer = new Packer(), random = new Random(1), held = new Map();
  const hashOf = (key) => key % 3 ? Math.imul(key, 0x9e3779b1) : key % 4;
  for (let round = 0; round < 5000; round++) {
    const key = random.below(400), read = (record) => record.number() === key ? record.bytes().length : undefined;
    assert.equal(archive.take(hashOf(key), read), held.get(key));
    held.delete(key);
    if (random.below(4) === 0) continue;
    packer.length = 0;
    packer.number(key);
    held.set(key, packer.bytes(new Uint8Array(random.below(random.pick([20, 900, 6000])))).length);
    archive.add(hashOf(key), packer.buffer, packer.length);
  }
  assert.deepEqual(Array.from(archive.records(), (record) => [record.number(), record.bytes().length]), [...held]);
  archive.close();
});

Deno.test("the archive finds each record after its chains have grown, with most records in its file", () => {
  const archive = new FlowArchive(100_000), packer = new Packer(), count = 70_000;
  const hashOf = (key) => Math.imul(key, 0x9e3779b1);
  const take = (key) => archive.take(hashOf(key), (record) => record.number() === key ? key : undefined);
  for (let key = 0; key < count; key++) {
    packer.length = 0;
    packer.number(key);
    packer.bytes(new Uint8Array(key % 50));
    archive.add(hashOf(key), packer.buffer, packer.length);
    if (key % 10 === 0) assert.equal(take(key / 2), key / 2);
  }
  for (let key = 0; key < count; key++) assert.equal(take(key), key % 5 === 0 && key < count / 2 ? undefined : key);
  assert.deepEqual([...archive.records()], []);
  archive.close();
});
