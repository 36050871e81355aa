import zlib from "node:zlib";
import { viewOf } from "@capseek/codec";
import { loadCrc32 } from "../compression/gzip/crc32.ts";
import { Content } from "../compression/content.ts";
import type { Method } from "../compression/decompress.ts";
import { bytesSource } from "../source/memory_source.ts";
import { readBytes, type Source } from "../source/source.ts";
import { Queue } from "../system/queue.ts";
import { orNothing } from "../system/system_error.ts";
import { partOf } from "./part_of.ts";
import type { Extent } from "./table.ts";

/** The zip methods that are read. Method 0 stores the bytes as they are. */
export const METHODS: Record<number, Method | undefined> = {
  0: undefined,
  8: "gzip",
  9: "deflate64",
  12: "bzip2",
  93: "zstd",
  95: "xz",
};

/** A member up to this size is inflated in one call, since a stream sets aside megabytes for each. */
const SMALL_BYTES = 2 ** 20;

const GZIP_HEADER = Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0);

/** Puts gzip's header and trailer around deflate data, so that the reader of gzip can read it. */
function asGzip(data: Source, { size, zip }: Extent): Source {
  const trailer = new Uint8Array(8);
  viewOf(trailer).setUint32(0, zip!.crc, true);
  viewOf(trailer).setUint32(4, size % 2 ** 32, true);
  const [start, end] = [GZIP_HEADER.length, GZIP_HEADER.length + zip!.storedSize];
  return {
    ...data,
    synchronous: false,
    identity: () => ({ size: end + trailer.length, stamp: "", file: "" }),
    async read(buffer, offset) {
      let count = 0;
      const copy = (bytes: Uint8Array, from: number): void => {
        const part = bytes.subarray(from, from + buffer.length - count);
        buffer.set(part, count);
        count += part.length;
      };
      copy(GZIP_HEADER, offset);
      if (count < buffer.length) count += await data.read(buffer.subarray(count), offset + count - start);
      if (count < buffer.length) copy(trailer, offset + count - end);
      return count;
    },
  };
}

type Readable = Pick<Source, "read" | "close">;

function decompressed(data: Source, method: Method, storedSize: number): Readable {
  const [content, queue] = [new Content(data, method, { storedSize }), new Queue()];
  return {
    read: (buffer, at) => queue.run(() => content.read(buffer, at, buffer.length)),
    close: () => content.close(),
  };
}

async function contentOf(data: Source, extent: Extent): Promise<Readable> {
  const { method, storedSize } = extent.zip!;
  const compression = METHODS[method];
  if (compression !== "gzip") return compression ? decompressed(data, compression, storedSize) : data;
  const bytes = Math.max(extent.size, storedSize) <= SMALL_BYTES && await readBytes(data, 0, storedSize);
  const inflated = bytes && orNothing(() => zlib.inflateRawSync(bytes, { maxOutputLength: SMALL_BYTES }));
  // Only a stream gives what comes before any damage.
  return inflated ? bytesSource(inflated) : decompressed(asGzip(data, extent), "gzip", storedSize);
}

/** The content of a zip's member. As with gzip, a pass from its start ends in damage unless the CRC is right. */
export async function openZipMember(archive: Source, extent: Extent, name: string): Promise<Source> {
  const { offset, size } = extent;
  const { storedSize, crc: stated } = extent.zip!;
  const content = await contentOf(partOf(archive, { offset, size: storedSize }, name), extent);
  const crc32 = await loadCrc32();
  let [crc, checked, isShort] = [0, 0, false];
  return {
    name,
    seekable: true,
    identity: () => ({ size, stamp: "", file: "" }),
    close: () => content.close(),
    get ending() {
      const flaw = isShort ? "is damaged" : checked === size && crc >>> 0 !== stated && "does not match its CRC";
      const problem = `its data at offset ${offset} of the archive ${flaw}, so any of its packets may be wrong`;
      return flaw ? { cut: false, problem } : undefined;
    },
    async read(buffer, at) {
      const wanted = buffer.subarray(0, Math.max(0, size - at));
      const part = wanted.subarray(0, wanted.length && await content.read(wanted, at));
      isShort ||= part.length < wanted.length;
      const end = at + part.length;
      if (at <= checked && end > checked) [crc, checked] = [crc32(part.subarray(checked - at), crc), end];
      return part.length;
    },
  };
}
