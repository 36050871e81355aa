import { Key, Kind } from "@capseek/dissect";

const { KIND, PORTS, SOURCE, DESTINATION } = Key;
const { IPV6 } = Kind;

/** The hash of the key that starts at `at`. */
export function hashOf(words: Int32Array, at: number, seed: number): number {
  let hash = Math.imul(seed ^ words[at + KIND]!, 0x9e3779b1);
  for (let word = words[at + KIND]! & IPV6 ? 3 : 0; word >= 0; word--) {
    hash = Math.imul(hash ^ hash >>> 15 ^ words[at + SOURCE + word]!, 0xc2b2ae35);
    hash = Math.imul(hash ^ hash >>> 15 ^ words[at + DESTINATION + word]!, 0x85ebca6b);
  }
  hash = Math.imul(hash ^ hash >>> 15 ^ words[at + PORTS]!, 0x9e3779b1);
  return hash ^ hash >>> 16;
}
