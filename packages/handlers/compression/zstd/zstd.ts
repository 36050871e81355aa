import zlib from "node:zlib";
import { copyOf, messageOf } from "@capseek/codec";
import { littleEndian } from "../compressed_input.ts";
import { loadXxhash, type Xxhash } from "../lz4/xxhash.ts";
import { ZlibEngine } from "../gzip/zlib_engine.ts";
import { type FrameDecoder, MAX_BLOCK, type ZstdDecoder } from "./zstd_frame.ts";

export { CHECKSUM_FLAG } from "./zstd_frame.ts";

/** Node 20 has no zstd in `node:zlib`. */
export const hasNativeZstd: boolean = typeof zlib.createZstdDecompress === "function";

/** A decoder that needs no library of the system's: `node:zlib`, or else fzstd. */
export async function portableZstd(byZlib = hasNativeZstd): Promise<ZstdDecoder> {
  if (byZlib) return { begin: zlibDecoder, close() {} };
  const [fzstd, xxhash] = await Promise.all([import("fzstd"), loadXxhash()]);
  return { begin: (hasChecksum) => fzstdDecoder(fzstd, xxhash, hasChecksum), close() {} };
}

function zlibDecoder(): FrameDecoder {
  const engine = new ZlibEngine(zlib.createZstdDecompress({ chunkSize: 2 * MAX_BLOCK }));
  return {
    feed: async (bytes) => bytes.length === 0 ? { pieces: [] } : await engine.feed(copyOf(bytes)),
    close: () => engine.close(),
  };
}

/** fzstd does not check checksums, so that is done here. */
function fzstdDecoder({ Decompress }: typeof import("fzstd"), xxhash: Xxhash, hasChecksum: boolean): FrameDecoder {
  const hash = xxhash.create64();
  const pieces: Uint8Array[] = [];
  const decompress = new Decompress((piece) => {
    if (piece.length > 0) pieces.push(copyOf(piece));
  });
  const step = (bytes: Uint8Array, last: boolean): void => {
    decompress.push(copyOf(bytes), last);
    pieces.forEach((piece) => hash.update(piece));
    const stated = littleEndian(bytes.subarray(0, 4));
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
      return { pieces: pieces.splice(0), error };
    },
    close() {},
  };
}
