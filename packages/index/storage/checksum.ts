import { viewOf } from "@capseek/codec";

/** Mixes one word into a 32-bit hash. Each step is reversible, so a change to any one word changes the result. */
function mix(hash: number, word: number): number {
  hash = Math.imul(hash ^ word, 0x9e3779b1);
  return hash ^ hash >>> 15;
}

/** Mixes a value into a 32-bit hash. It detects accidents, not forgery. */
export function checksum(hash: number, value: unknown): number {
  if (typeof value === "number") return mix(mix(hash, value | 0), value / 0x100000000 | 0);
  if (typeof value === "string") return mixText(hash | 0, value);
  return value instanceof Uint8Array ? mixBytes(hash | 0, value) : mix(hash, -1);
}

// Each loop has a function of its own, which keeps its machine code when `checksum` meets another kind of value.
function mixText(hash: number, text: string): number {
  for (let at = 0; at < text.length; at++) hash = mix(hash, text.charCodeAt(at));
  return mix(hash, text.length);
}

function mixBytes(hash: number, bytes: Uint8Array): number {
  const { length } = bytes, whole = length & ~3;
  hash = mixWords(hash, viewOf(bytes), whole);
  for (let at = whole; at < length; at++) hash = mix(hash, bytes[at]!);
  return mix(hash, length);
}

function mixWords(hash: number, view: DataView, end: number): number {
  for (let at = 0; at < end; at += 4) hash = mix(hash, view.getInt32(at, true));
  return hash;
}
