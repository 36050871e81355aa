import { concat } from "@capseek/codec";
import type { MaybePromise } from "../../handlers.ts";
import { type CompressedInput, littleEndian } from "../compressed_input.ts";

/** The largest window that zstd itself accepts by default. */
const MAX_WINDOW = 2 ** 27;
const BLOCK_HEADER_BYTES = 3;
const RLE_BLOCK = 1;

/** The most that a block holds, before or after decoding. */
export const MAX_BLOCK = 131_072;

/** The bit of a frame's descriptor that says that the frame ends with a checksum. */
export const CHECKSUM_FLAG = 4;

/** What one part of a frame gave. The pieces are valid until the next part. */
export interface Decoded {
  readonly pieces: readonly Uint8Array[];
  readonly error?: Error | undefined;
}

/** Decodes one frame from its parts in order. The last part is the checksum, or empty. */
export interface FrameDecoder {
  /** The bytes are overwritten afterwards. */
  feed(bytes: Uint8Array, last: boolean): MaybePromise<Decoded>;
  close(): void;
}

/** Decodes the frames of one pass, one after another. It is of no use after a frame that did not end well. */
export interface ZstdDecoder {
  begin(hasChecksum: boolean): FrameDecoder;
  close(): void;
}

/**
 * The content of one zstd frame, after its magic number. It is fed to the decoder a block at a time, which bounds the
 * output of each step, loses none of it to a later block's damage, and shows exactly where a frame is cut.
 */
export async function* zstdFrame(input: CompressedInput, zstd: ZstdDecoder): AsyncGenerator<Uint8Array, void> {
  const { header, hasChecksum } = await readHeader(input);
  const decoder = zstd.begin(hasChecksum);
  try {
    for (let first = true, blocksLeft = true, last = false; !last; first = false) {
      let length = hasChecksum ? 4 : 0;
      last = !blocksLeft;
      if (blocksLeft) ({ length, blocksLeft } = await peekBlock(input));
      const bytes = await input.borrow(length);
      if (bytes.length < length) throw input.cut();
      input.offset += length;
      const { pieces, error } = await decoder.feed(first ? concat([header, bytes]) : bytes, last);
      for (const piece of pieces) yield piece;
      const caveat = /checksum/i.test(error?.message ?? "") ? ", so packets before this may be wrong too" : "";
      if (error) throw input.damage(error.message + caveat);
    }
  } finally {
    decoder.close();
  }
}

/** The stored length of the next block with its header, and whether another follows it. */
async function peekBlock(input: CompressedInput): Promise<{ length: number; blocksLeft: boolean }> {
  const head = await input.borrow(BLOCK_HEADER_BYTES);
  if (head.length < BLOCK_HEADER_BYTES) throw input.cut();
  const word = littleEndian(head);
  const size = word >> 3;
  if (size > MAX_BLOCK) throw input.damage(`a zstd block states ${size} bytes`, input.offset + head.length);
  return { length: head.length + ((word >> 1 & 3) === RLE_BLOCK ? 1 : size), blocksLeft: (word & 1) === 0 };
}

async function readHeader(input: CompressedInput): Promise<{ header: Uint8Array; hasChecksum: boolean }> {
  const descriptor = await input.number(1);
  const singleSegment = (descriptor & 0x20) !== 0;
  const sizeBytes = [singleSegment ? 1 : 0, 2, 4, 8][descriptor >> 6]!;
  const fields = await input.take((singleSegment ? 0 : 1) + [0, 1, 2, 4][descriptor & 3]! + sizeBytes);
  const window = singleSegment
    ? littleEndian(fields.subarray(-sizeBytes))
    : 2 ** (10 + (fields[0]! >> 3)) * (1 + (fields[0]! & 7) / 8);
  if (window > MAX_WINDOW) throw input.damage(`a zstd window of ${window} bytes is too large; try zstd -d --long=31`);
  if (littleEndian(fields.subarray(singleSegment ? 0 : 1, fields.length - sizeBytes)) !== 0) {
    throw input.damage("the zstd frame needs a dictionary; try zstd -d -D");
  }
  const header = concat([Uint8Array.of(0x28, 0xb5, 0x2f, 0xfd, descriptor), fields]);
  return { header, hasChecksum: (descriptor & CHECKSUM_FLAG) !== 0 };
}
