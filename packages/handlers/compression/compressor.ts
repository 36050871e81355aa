import zlib from "node:zlib";
import { CaptureError, concat, viewOf } from "@capseek/codec";
import type { MaybePromise } from "../handlers.ts";
import { systemError } from "../system/system_error.ts";
import { loadXxhash } from "./lz4/xxhash.ts";
import { ZlibEngine } from "./gzip/zlib_engine.ts";
import { CHECKSUM_FLAG, hasNativeZstd } from "./zstd/zstd.ts";

/** Compresses one file, by default as one member or frame: Wireshark 4.0 loses its way in a large file of many frames. */
export interface Compressor {
  /** Compresses bytes so that they can be decoded at once; `undefined` ends the data. */
  compress(bytes: Uint8Array | undefined): MaybePromise<Uint8Array>;
  /** Frees its memory. It may be called again. */
  close(): void;
}

const CHUNK_BYTES = 262_144;

/** A zstd frame's descriptor follows its magic number. */
const DESCRIPTOR_AT = 4;

/** A compressor for `.gz`. */
export function gzipCompressor(): Compressor {
  return nativeCompressor(
    new ZlibEngine(zlib.createGzip({ flush: zlib.constants.Z_SYNC_FLUSH, chunkSize: CHUNK_BYTES })),
  );
}

/** A compressor for `.zst`, with a checksum. */
export async function zstdCompressor(native = hasNativeZstd): Promise<Compressor> {
  if (!native) return await portableZstdCompressor();
  const { ZSTD_e_flush: flush, ZSTD_c_checksumFlag } = zlib.constants;
  const stream = zlib.createZstdCompress({ flush, chunkSize: CHUNK_BYTES, params: { [ZSTD_c_checksumFlag]: 1 } });
  return nativeCompressor(new ZlibEngine(stream));
}

function nativeCompressor(engine: ZlibEngine): Compressor {
  return {
    async compress(bytes) {
      const { pieces, error } = await engine.feed(bytes);
      if (error) throw systemError("compress", error);
      return concat(pieces);
    },
    close: () => engine.close(),
  };
}

/**
 * The package shares one stream among all its users, and has no public way to make another. Two files may be written at
 * once, so each gets a stream of its own through these private members. That is why the package's version is pinned.
 */
interface ZstdInternals {
  _zstdClass: new () => { delete(): void };
}

/** The package has no setting for a checksum, so the flag is set and the checksum added here. */
async function portableZstdCompressor(): Promise<Compressor> {
  const [{ Zstd }, xxhash] = await Promise.all([import("@hpcc-js/wasm-zstd"), loadXxhash()]);
  const shared = await Zstd.load();
  const stream = new (shared as unknown as ZstdInternals)._zstdClass();
  const zstd: typeof shared = Object.create(shared, { _zstd: { value: stream } });
  zstd.reset();
  const hash = xxhash.create64();
  let started = false;
  let closed = false;
  return {
    compress(bytes) {
      if (closed) throw new CaptureError("CLOSED", "Cannot compress: the output is closed");
      if (bytes) hash.update(bytes);
      const compressed = bytes ? zstd.compressChunk(bytes) : zstd.compressEnd();
      if (!started && compressed.length > 0) {
        compressed[DESCRIPTOR_AT]! |= CHECKSUM_FLAG;
        started = true;
      }
      if (bytes) return compressed;
      const checksum = new Uint8Array(4);
      viewOf(checksum).setUint32(0, Number(BigInt.asUintN(32, hash.digest())), true);
      return concat([compressed, checksum]);
    },
    close() {
      if (!closed) stream.delete();
      closed = true;
    },
  };
}
