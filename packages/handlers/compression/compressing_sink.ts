import { concat } from "@capseek/codec";
import type { Sink } from "../sink/sink.ts";
import type { OutputCompression } from "../sink/output_name.ts";
import { type Compressor, gzipCompressor, zstdCompressor } from "./compressor.ts";
import { SeekableZstd } from "./zstd/seekable_zstd.ts";

const COMPRESSORS = {
  "gzip": gzipCompressor,
  "zstd": zstdCompressor,
  "seekable zstd": () => new SeekableZstd(zstdCompressor),
};

const PIECE_BYTES = 2 ** 20;

/** Feeds a compressor in pieces of one size, so that the same content gives the same file however it was written. */
function inEvenPieces(compressor: Compressor): Compressor {
  const piece = new Uint8Array(PIECE_BYTES);
  let length = 0;
  return {
    async compress(bytes) {
      const output: Uint8Array[] = [];
      for (let at = 0; bytes && at < bytes.length;) {
        const part = bytes.subarray(at, at += PIECE_BYTES - length);
        piece.set(part, length);
        if ((length = (length + part.length) % PIECE_BYTES) === 0) output.push(await compressor.compress(piece));
      }
      if (!bytes && length > 0) output.push(await compressor.compress(piece.subarray(0, length)));
      if (!bytes) output.push(await compressor.compress(undefined));
      return concat(output);
    },
    close: () => compressor.close(),
  };
}

/**
 * A sink that compresses into another. It cannot seek, so section lengths stay unknown. Each write can be decoded at
 * once, unless it `mayHoldBack`.
 */
export async function compressingSink(sink: Sink, compression: OutputCompression, mayHoldBack = false): Promise<Sink> {
  const plain = await COMPRESSORS[compression](), compressor = mayHoldBack ? inEvenPieces(plain) : plain;
  let offset = 0;
  const write = async (bytes: Uint8Array | undefined): Promise<void> => {
    const compressed = await compressor.compress(bytes);
    await sink.write(compressed, offset);
    offset += compressed.length;
  };
  return {
    name: sink.name,
    seekable: false,
    fileId: sink.fileId,
    setAside: sink.setAside,
    write,
    sync: () => sink.sync(),
    abandon(reason) {
      compressor.close();
      return sink.abandon(reason);
    },
    async close() {
      try {
        await write(undefined);
        await sink.sync();
      } catch (error) {
        await sink.abandon(error);
        throw error;
      } finally {
        compressor.close();
      }
      await sink.close();
    },
  };
}
