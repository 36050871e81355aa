/** A Bloom filter of 32-bit hashes, as the digests of names and the stored tables have it. */

/** A list of a thousand terms is then found in about one filter in a hundred for nothing. */
const BITS_A_TERM = 24;
const PROBES = 16;
const LEAST_BYTES = 64;

/** Calls `visit` with each bit of a hash among so many bytes, for as long as that returns true. */
function everyBit(hash: number, length: number, visit: (bit: number) => unknown): boolean {
  for (let probe = 0; probe < PROBES; probe++) {
    let mixed = Math.imul(hash + probe * 0x632be5ab ^ hash >>> 16, 0x9e3779b1);
    mixed = Math.imul(mixed ^ mixed >>> 15, 0x85ebca6b);
    if (!visit(((mixed ^ mixed >>> 13) >>> 0) % (8 * length))) return false;
  }
  return true;
}

export function filterOf(hashes: ReadonlySet<number>): Uint8Array {
  const filter = new Uint8Array(LEAST_BYTES + hashes.size * BITS_A_TERM / 8);
  for (const hash of hashes) everyBit(hash, filter.length, (bit) => filter[bit >> 3]! |= 1 << (bit & 7));
  return filter;
}

export function mayHave(filter: Uint8Array, hash: number): boolean {
  return everyBit(hash, filter.length, (bit) => filter[bit >> 3]! & 1 << (bit & 7));
}
