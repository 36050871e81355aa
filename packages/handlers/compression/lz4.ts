import type { CompressedInput } from "./compressed_input.ts";
import { loadXxhash } from "./xxhash.ts";

/** How far back a match can reach. */
const HISTORY = 65_536;

const INDEPENDENT_BLOCKS = 0x20;
const BLOCK_CHECKSUMS = 0x10;
const HAS_SIZE = 0x08;
const CONTENT_CHECKSUM = 0x04;
const HAS_DICTIONARY = 0x01;
const STORED_AS_IS = 0x80000000;

/** The content of one LZ4 frame, after its magic number. Each piece is overwritten by the next. */
export async function* lz4Frame(input: CompressedInput): AsyncGenerator<Uint8Array, void> {
  const xxhash = await loadXxhash();
  const [flags = 0, sizes = 0] = await input.take(2);
  const more = await input.take((flags & HAS_SIZE ? 8 : 0) + (flags & HAS_DICTIONARY ? 4 : 0));
  const headerCheck = xxhash.h32Raw(Uint8Array.of(flags, sizes, ...more)) >> 8 & 0xff;
  if (await input.number(1) !== headerCheck || flags >> 6 !== 1 || !(sizes & 0x40)) {
    throw input.damage("the LZ4 frame header is invalid");
  }
  const maxBlock = 2 ** (8 + 2 * (sizes >> 4 & 7));
  const content = xxhash.create32();
  let output = new Uint8Array(0);
  let start = 0;
  for (let word; (word = await input.number(4)) !== 0;) {
    const length = word % STORED_AS_IS;
    if (length > maxBlock) throw input.damage(`an LZ4 block states ${length} bytes`);
    // A block may be 4 MiB, so what there is of a cut one is still worth decoding.
    const block = await input.takeUpTo(length);
    const whole = block.length === length;
    if (whole && flags & BLOCK_CHECKSUMS) await input.expect(xxhash.h32Raw(block), "an LZ4 block's checksum");
    // LZ4 expands 255-fold at most, so a small file never gets a large buffer.
    const room = start + Math.min(maxBlock, length * 255);
    if (output.length < room) output = grown(output, room);

    const target = output.subarray(0, room);
    const { end, complete } = word >= STORED_AS_IS
      ? (target.set(block, start), { end: start + block.length, complete: true })
      : decodeBlock(block, target, start);
    if (whole && !complete) throw input.damage("an LZ4 block is invalid");
    if (flags & CONTENT_CHECKSUM) content.update(output.subarray(start, end));
    yield output.subarray(start, end);
    if (!whole) throw input.cut();
    start = flags & INDEPENDENT_BLOCKS ? 0 : Math.min(end, HISTORY);
    output.copyWithin(0, end - start, end);
  }
  if (flags & CONTENT_CHECKSUM) await input.expect(content.digest(), "the LZ4 checksum");
}

function grown(bytes: Uint8Array, length: number): Uint8Array<ArrayBuffer> {
  const larger = new Uint8Array(length);
  larger.set(bytes);
  return larger;
}

/**
 * Decodes a block into `output` at `at`, as far as it is valid. This is our own because the LZ4 packages either need
 * native code, cannot follow matches into the previous block, or turn a bad offset into zeros without a word.
 */
function decodeBlock(block: Uint8Array, output: Uint8Array, at: number): { end: number; complete: boolean } {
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
