import { BlockType } from "../blocks/block_type.ts";
import { BYTE_ORDER_MAGIC } from "../blocks/types/section_header.ts";
import { viewOf } from "../bytes/bytes.ts";
import { pcapByteOrder } from "./pcap.ts";

/** The two capture file formats. */
export type Format = "pcapng" | "pcap";

/** The compressions that capseek reads. */
export type Compression = "gzip" | "zstd" | "lz4" | "xz" | "bzip2";

/** How many leading bytes detection needs. */
export const DETECTION_BYTES = 12;

/**
 * The format that a file's first 12 bytes show, or `undefined` if it is not an uncompressed capture.
 *
 * @example Usage
 * ```ts
 * import { detectFormat } from "capseek/codec";
 *
 * console.log(detectFormat(Uint8Array.of(0xd4, 0xc3, 0xb2, 0xa1))); // "pcap"
 * ```
 */
export function detectFormat(bytes: Uint8Array): Format | undefined {
  if (pcapByteOrder(bytes)) return "pcap";
  const view = viewOf(bytes);
  if (bytes.length < DETECTION_BYTES || view.getUint32(0) !== BlockType.SECTION_HEADER) return undefined;
  return view.getUint32(8) === BYTE_ORDER_MAGIC || view.getUint32(8, true) === BYTE_ORDER_MAGIC ? "pcapng" : undefined;
}

/** The compression that a file's first 4 bytes show, if any. A skippable frame may lead zstd or LZ4; it counts as zstd. */
export function detectCompression(bytes: Uint8Array): Compression | undefined {
  if (bytes.length < 4) return undefined;
  const magic = viewOf(bytes).getUint32(0, true);
  if ((magic & 0xffffff) === 0x088b1f) return "gzip";
  if (magic === 0xfd2fb528 || magic >>> 4 === 0x184d2a5) return "zstd";
  if (magic === 0x587a37fd) return "xz";
  if (/^BZh[1-9]/.test(String.fromCharCode(...bytes.subarray(0, 4)))) return "bzip2";
  return magic === 0x184d2204 ? "lz4" : undefined;
}
