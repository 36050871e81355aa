import { viewOf } from "@capseek/codec";

/** Mixes one word into a 32-bit hash. Each step is reversible, so a change to any one word changes the result. */
function mix(hash: number, word: number): number {
  hash = Math.imul(hash ^ word, 0x9e3779b1);
  return hash ^ hash >>> 15;
}

/** Mixes a value into a 32-bit hash. It detects accidents, not forgery. */
export function checksum(hash: number, value: unknown): number {
  if (typeof value === "number") return mix(mix(hash, value | 0), value / 0x100000000 | 0);
  if (typeof value === "string") {
    for (let at = 0; at < value.length; at++) hash = mix(hash, value.charCodeAt(at));
    return mix(hash, value.length);
  }
  if (!(value instanceof Uint8Array)) return mix(hash, -1);
  const view = viewOf(value);
  let at = 0;
  for (; at + 4 <= value.length; at += 4) hash = mix(hash, view.getInt32(at, true));
  for (; at < value.length; at++) hash = mix(hash, value[at]!);
  return mix(hash, value.length);
}
