import type { Sink } from "../sink/sink.ts";
import type { OutputCompression } from "../sink/output_name.ts";
import { gzipCompressor, zstdCompressor } from "./compressor.ts";
import { SeekableZstd } from "./zstd/seekable_zstd.ts";

const COMPRESSORS = {
  "gzip": gzipCompressor,
  "zstd": zstdCompressor,
  "seekable zstd": () => new SeekableZstd(zstdCompressor),
};

/** A sink that compresses into another. It cannot seek, so section lengths stay unknown. */
export async function compressingSink(sink: Sink, compression: OutputCompression): Promise<Sink> {
  const compressor = await COMPRESSORS[compression]();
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
