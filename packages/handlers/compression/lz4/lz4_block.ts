import { openNativeLibrary } from "../../system/native_library.ts";

/** Decodes a block into `output` at `at`, as far as it is valid. Matches may reach into what lies before `at`. */
export type BlockDecoder = (block: Uint8Array, output: Uint8Array, at: number) => { end: number; complete: boolean };

let loading: Promise<BlockDecoder> | undefined;

/** The system's liblz4 where it is there. It says nothing of a cut or invalid block, so `decodeBlock` gets those. */
export function loadBlockDecoder(): Promise<BlockDecoder> {
  return loading ??= openNativeLibrary(["liblz4.so.1", "liblz4.1.dylib"], {
    LZ4_decompress_safe_usingDict: { parameters: ["buffer", "buffer", "i32", "i32", "buffer", "i32"], result: "i32" },
  }).then((library): BlockDecoder => {
    if (!library) return decodeBlock;
    const decode = library.call.LZ4_decompress_safe_usingDict;
    return (block, output, at) => {
      const count = isWellFormed(block)
        ? decode(block, output.subarray(at), block.length, output.length - at, output, at)
        : -1;
      return count < 0 ? decodeBlock(block, output, at) : { end: at + count, complete: true };
    };
  });
}

/** Whether a block ends with literals and has no match at distance zero, which liblz4 would turn into zeros. */
function isWellFormed(block: Uint8Array): boolean {
  const { length } = block;
  for (let from = 0; from < length;) {
    const token = block[from++]!;
    let literals = token >> 4;
    for (let more = literals === 15; more && from < length; more = block[from++] === 255) literals += block[from]!;
    from += literals;
    if (from + 2 > length) return from === length;
    if ((block[from++]! | block[from++]!) === 0) break;
    if ((token & 15) === 15) { while (from < length && block[from++] === 255); }
  }
  return false;
}

/**
 * The portable `BlockDecoder`. It is our own because the LZ4 packages either need native code, cannot follow matches
 * into the previous block, or turn a bad offset into zeros without a word.
 */
export function decodeBlock(block: Uint8Array, output: Uint8Array, at: number): ReturnType<BlockDecoder> {
  for (let from = 0; from < block.length;) {
    const token = block[from++]!;
    let literals = token >> 4;
    for (let byte = literals === 15 ? 255 : 0; byte === 255 && from < block.length;) literals += byte = block[from++]!;
    const count = Math.min(literals, block.length - from);
    if (count > output.length - at) break;
    if (count > 32) output.set(block.subarray(from, from + count), at);
    else for (let done = 0; done < count; done++) output[at + done] = block[from + done]!;
    from += count;
    at += count;
    if (from + 2 > block.length) return { end: at, complete: from === block.length && count === literals };

    const distance = block[from++]! | block[from++]! << 8;
    let match = (token & 15) + 4;
    for (let byte = match === 19 ? 255 : 0; byte === 255 && from < block.length;) match += byte = block[from++]!;
    if (distance === 0 || distance > at || match > output.length - at) break;
    if (match > 32 && distance >= match) output.copyWithin(at, at - distance, at - distance + match);
    else for (let done = 0; done < match; done++) output[at + done] = output[at + done - distance]!;
    at += match;
  }
  return { end: at, complete: false };
}
