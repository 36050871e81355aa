import zlib from "node:zlib";
import { concat } from "@capseek/codec";
import type { Sink } from "../sink.ts";
import { systemError } from "../system_error.ts";
import { ZlibEngine } from "./zlib_engine.ts";
import { hasNativeZstd } from "./zstd.ts";

/** Compresses each write so that it can be decoded at once; `undefined` ends the data. */
type Compressor = (bytes: Uint8Array | undefined) => Promise<Uint8Array>;

function gzipCompressor(): Compressor {
  const engine = new ZlibEngine(zlib.createGzip({ flush: zlib.constants.Z_SYNC_FLUSH, chunkSize: 262_144 }));
  return async (bytes) => {
    const { pieces, error } = await engine.feed(bytes);
    if (error) throw systemError("compress", error);
    return concat(pieces);
  };
}

/** Each write becomes a frame of its own. */
export async function zstdCompressor(native = hasNativeZstd): Promise<Compressor> {
  const portable = native ? undefined : await (await import("@hpcc-js/wasm-zstd")).Zstd.load();
  const compress = (bytes: Uint8Array): Uint8Array =>
    portable?.compress(bytes) ?? zlib.zstdCompressSync(bytes, { params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 } });
  return (bytes) => Promise.resolve(bytes ? compress(bytes) : new Uint8Array(0));
}

/** A sink that compresses into another. It cannot seek, so section lengths stay unknown. */
export async function compressingSink(sink: Sink, compression: "gzip" | "zstd"): Promise<Sink> {
  const compress = compression === "gzip" ? gzipCompressor() : await zstdCompressor();
  let offset = 0;
  const write = async (bytes: Uint8Array | undefined): Promise<void> => {
    const compressed = await compress(bytes);
    await sink.write(compressed, offset);
    offset += compressed.length;
  };
  return {
    name: sink.name,
    seekable: false,
    fileId: sink.fileId,
    write,
    sync: () => sink.sync(),
    abandon: (reason) => sink.abandon(reason),
    async close() {
      try {
        await write(undefined);
        await sink.sync();
      } catch (error) {
        await sink.abandon(error);
        throw error;
      }
      await sink.close();
    },
  };
}
