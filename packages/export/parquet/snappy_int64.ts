/** Snappy's tags: a literal whose length follows in four bytes, and a copy of 4 to 11 bytes from close by. */
const LONG_LITERAL = 63 << 2;
const NEAR_COPY = 1;

/** The page's length takes up to five bytes, and so does the first literal's tag. */
const HEADER_BYTES = 10;

/**
 * Compresses a page that ends in `count` plain 64-bit integers, at least one, as Snappy. Numbers, offsets and times share
 * their high bytes with the value before, so copying those saves as much as the library's far slower search for matches.
 */
export function snappyInt64(page: Uint8Array, count: number): Uint8Array {
  const out = new Uint8Array(HEADER_BYTES + page.length + count);
  const [from, to] = [new DataView(page.buffer, page.byteOffset, page.length), new DataView(out.buffer)];
  let end = 0, length = page.length;
  for (; length > 127; length >>>= 7) out[end++] = length & 127 | 128;
  out[end++] = length;

  const second = page.length - 8 * (count - 1);
  out[end] = LONG_LITERAL;
  to.setUint32(end + 1, second - 1, true);
  out.set(page.subarray(0, second), end + 5);
  end += 5 + second;

  for (let at = second; at < page.length; at += 8) {
    const low = from.getInt32(at, true), high = from.getInt32(at + 4, true);
    const changedBits = 32 - Math.clz32(low ^ from.getInt32(at - 8, true) | 1);
    const literalBytes = high === from.getInt32(at - 4, true) ? changedBits + 7 >> 3 : 8;
    out[end] = literalBytes - 1 << 2;
    to.setInt32(end + 1, low, true);
    to.setInt32(end + 5, high, true);
    end += 1 + literalBytes;
    if (literalBytes === 8) continue;
    // The rest of the value is copied from 8 bytes back. The tag holds that length less 4.
    out[end++] = 4 - literalBytes << 2 | NEAR_COPY;
    out[end++] = 8;
  }
  return out.subarray(0, end);
}
