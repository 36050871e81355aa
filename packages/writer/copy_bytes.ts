import type { Chunk } from "@capseek/codec";

type Memory = Pick<Chunk, "bytes" | "view">;

/** Up to this length, a loop is quicker than making a view to copy from. */
const SHORT_BYTES = 256;

/** Copies a range of one buffer to a place in another, and returns where the copy ends. */
export function copyBytes(source: Memory, from: number, to: number, target: Memory, at: number): number {
  const end = at + to - from;
  if (to - from > SHORT_BYTES || to - from < 8) {
    target.bytes.set(source.bytes.subarray(from, to), at);
    return end;
  }
  const read = source.view, write = target.view;
  // V8 makes no bigint for a value that goes straight from one view to another. The last word may overlap.
  for (; from + 8 < to; from += 8, at += 8) write.setBigInt64(at, read.getBigInt64(from, true), true);
  write.setBigInt64(end - 8, read.getBigInt64(to - 8, true), true);
  return end;
}
