import type { Sink } from "../sink/sink.ts";
import { gzipCompressor, zstdCompressor } from "./compressor.ts";

/** A sink that compresses into another. It cannot seek, so section lengths stay unknown. */
export async function compressingSink(sink: Sink, compression: "gzip" | "zstd"): Promise<Sink> {
  const compressor = compression === "gzip" ? gzipCompressor() : await zstdCompressor();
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
