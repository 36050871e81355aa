import { Buffer } from "node:buffer";
import type { Random } from "../random.ts";

/** Values that sit on the edges of checks, and the format's own magic numbers. */
// deno-fmt-ignore
const WORDS = [
  0, 1, 2, 3, 4, 5, 6, 9, 10, 12, 13, 16, 20, 28, 31, 32, 0xff, 0xffff, 0x10000, 0x40001, 0x80001, 0x09ffffff,
  0x7fffffff, 0x80000000, 0xfffffffc, 0xffffffff, 0x0a0d0d0a, 0x1a2b3c4d, 0xa1b2c3d4, 0xa1b2cd34, 0x10009, 0x8000e,
];

/** A copy of one of the seeds with a few random changes. */
export function mutate(seeds: readonly Uint8Array[], random: Random): Uint8Array {
  let bytes = Buffer.from(random.pick(seeds));
  for (let left = 1 + random.below(4); left > 0 && bytes.length >= 8; left--) {
    const at = random.below(bytes.length - 4);
    const word = at & ~3;
    const end = Math.min(bytes.length, at + random.below(200));
    const other = random.pick(seeds);
    const from = random.below(2) * (random.below(other.length) & ~3);
    random.pick<() => unknown>([
      () => bytes[at]! ^= 1 << random.below(8),
      () => bytes[at] = random.below(256),
      () => bytes.writeUInt32LE(random.pick(WORDS), word),
      () => bytes.writeUInt32BE(random.pick(WORDS), word),
      () => bytes.writeUInt32LE(bytes.readUInt32LE(word) + 4 * (random.below(9) - 4) >>> 0, word),
      () => bytes.fill(0, at, random.below(4) === 0 ? bytes.length : end),
      () => bytes = bytes.subarray(0, at),
      () => bytes = Buffer.concat([bytes.subarray(0, at), bytes.subarray(end)]),
      () => bytes = Buffer.concat([bytes.subarray(0, word), other.subarray(from, from + 400), bytes.subarray(word)]),
    ])();
  }
  return new Uint8Array(bytes);
}
