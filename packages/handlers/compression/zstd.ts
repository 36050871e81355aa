import zlib from "node:zlib";
import { concat, copyOf, messageOf } from "@capseek/codec";
import type { CompressedInput } from "./compressed_input.ts";
import { loadXxhash } from "./xxhash.ts";
import { ZlibEngine } from "./zlib_engine.ts";

/** The largest window that zstd itself accepts by default. */
const MAX_WINDOW = 2 ** 27;
const MAX_BLOCK = 131_072;
const RLE_BLOCK = 1;

/** The bit of a frame's descriptor that says that the frame ends with a checksum. */
export const CHECKSUM_FLAG = 4;

/** Node 20 has no zstd in `node:zlib`. */
export const hasNativeZstd: boolean = typeof zlib.createZstdDecompress === "function";

/** Decodes one frame from its parts in order. The last part is the checksum, or empty. */
interface FrameDecoder {
  feed(bytes: Uint8Array, last: boolean): Promise<{ pieces: Uint8Array[]; error: Error | undefined }>;
  close(): void;
}

/**
 * The content of one zstd frame, after its magic number. It is fed to the decoder a block at a time, which bounds the
 * output of each step and shows exactly where a frame is cut.
 */
export async function* zstdFrame(input: CompressedInput, native = hasNativeZstd): AsyncGenerator<Uint8Array, void> {
  const { header, hasChecksum } = await readHeader(input);
  const decoder = native ? nativeDecoder() : await portableDecoder(hasChecksum);
  const feed = async function* (bytes: Uint8Array, last = false): AsyncGenerator<Uint8Array, void> {
    const { pieces, error } = await decoder.feed(bytes, last);
    yield* pieces;
    if (error) throw input.damage(error.message);
  };
  try {
    for (let lead = header, last = false; !last; lead = new Uint8Array(0)) {
      const head = await input.take(3);
      const word = head[0]! | head[1]! << 8 | head[2]! << 16;
      last = (word & 1) === 1;
      if (word >> 3 > MAX_BLOCK) throw input.damage(`a zstd block states ${word >> 3} bytes`);
      yield* feed(concat([lead, head, await input.take((word >> 1 & 3) === RLE_BLOCK ? 1 : word >> 3)]));
    }
    yield* feed(await input.take(hasChecksum ? 4 : 0), true);
  } finally {
    decoder.close();
  }
}

async function readHeader(input: CompressedInput): Promise<{ header: Uint8Array; hasChecksum: boolean }> {
  const descriptor = await input.number(1);
  const singleSegment = (descriptor & 0x20) !== 0;
  const sizeBytes = [singleSegment ? 1 : 0, 2, 4, 8][descriptor >> 6]!;
  const fields = await input.take((singleSegment ? 0 : 1) + [0, 1, 2, 4][descriptor & 3]! + sizeBytes);
  const window = singleSegment
    ? fields.subarray(-sizeBytes).reduceRight((size, byte) => size * 256 + byte, 0)
    : 2 ** (10 + (fields[0]! >> 3)) * (1 + (fields[0]! & 7) / 8);
  if (window > MAX_WINDOW) throw input.damage(`a zstd window of ${window} bytes is too large; try zstd -d --long=31`);
  const header = concat([Uint8Array.of(0x28, 0xb5, 0x2f, 0xfd, descriptor), fields]);
  return { header, hasChecksum: (descriptor & CHECKSUM_FLAG) !== 0 };
}

function nativeDecoder(): FrameDecoder {
  const engine = new ZlibEngine(zlib.createZstdDecompress({ chunkSize: 2 * MAX_BLOCK }));
  return {
    feed: async (bytes) => bytes.length === 0 ? { pieces: [], error: undefined } : await engine.feed(bytes),
    close: () => engine.close(),
  };
}

/** fzstd does not check checksums, so that is done here. */
async function portableDecoder(hasChecksum: boolean): Promise<FrameDecoder> {
  const [{ Decompress }, xxhash] = await Promise.all([import("fzstd"), loadXxhash()]);
  const hash = xxhash.create64();
  const pieces: Uint8Array[] = [];
  const decompress = new Decompress((piece) => void (piece.length > 0 && pieces.push(copyOf(piece))));
  const step = (bytes: Uint8Array, last: boolean): void => {
    decompress.push(bytes, last);
    pieces.forEach((piece) => hash.update(piece));
    const stated = bytes.subarray(0, 4).reduceRight((value, byte) => value * 256 + byte, 0);
    if (last && hasChecksum && BigInt(stated) !== BigInt.asUintN(32, hash.digest())) {
      throw new Error("the zstd checksum does not match");
    }
  };
  return {
    feed(bytes, last) {
      let error: Error | undefined;
      try {
        step(bytes, last);
      } catch (cause) {
        error = new Error(messageOf(cause));
      }
      return Promise.resolve({ pieces: pieces.splice(0), error });
    },
    close() {},
  };
}
