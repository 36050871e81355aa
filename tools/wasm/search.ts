// AssemblyScript, which tools/build_wasm.ts compiles into packages/search/wasm_module.ts.
//
// The search is Knuth-Morris-Pratt, so it is linear on any input. While no match is under way, vector instructions skip
// to the next place where two of the needle's bytes, the probes, are both right. The caller lays out the memory as
// packages/search/vector_finder.ts describes.

const FOLD: usize = 0;
const NEEDLE: usize = 256;

let length: usize = 0;
let fallbacks: usize = 0;
let firstProbe: usize = 0;
let secondProbe: usize = 0;

export function prepare(needleLength: usize, fallbacksAt: usize, first: usize, second: usize): void {
  length = needleLength;
  fallbacks = fallbacksAt;
  firstProbe = first;
  secondProbe = second;
}

/** The bit that tells this byte from the other that folds to it, or 0 if there is none. */
function caseBit(byte: u8): u8 {
  return load<u8>(byte ^ 0x20, FOLD) == byte ? 0x20 : 0;
}

/** Whether the needle lies between two addresses. Reads up to 31 bytes past `end`, which do not affect the answer. */
export function contains(start: usize, end: usize): bool {
  if (end - start < length) return false;
  const lastStart = end - length;
  const first = firstProbe, second = secondProbe;
  const firstByte = load<u8>(first, NEEDLE), secondByte = load<u8>(second, NEEDLE);
  const firstWanted = i8x16.splat(firstByte), firstBit = i8x16.splat(inline.always(caseBit(firstByte)));
  const secondWanted = i8x16.splat(secondByte), secondBit = i8x16.splat(inline.always(caseBit(secondByte)));

  let at = start;
  while (at <= lastStart) {
    const low = v128.and(
      i8x16.eq(v128.or(v128.load(at + first), firstBit), firstWanted),
      i8x16.eq(v128.or(v128.load(at + second), secondBit), secondWanted),
    );
    const high = v128.and(
      i8x16.eq(v128.or(v128.load(at + first, 16), firstBit), firstWanted),
      i8x16.eq(v128.or(v128.load(at + second, 16), secondBit), secondWanted),
    );
    if (!v128.any_true(v128.or(low, high))) {
      at += 32;
      continue;
    }
    at += ctz(i8x16.bitmask(low) | i8x16.bitmask(high) << 16);
    if (at > lastStart) return false;

    let matched: usize = 0;
    do {
      const byte = load<u8>(load<u8>(at++), FOLD);
      while (matched != 0 && load<u8>(matched, NEEDLE) != byte) matched = load<u32>(fallbacks + matched * 4);
      if (load<u8>(matched, NEEDLE) == byte && ++matched == length) return true;
    } while (matched != 0 && at < end);
  }
  return false;
}
