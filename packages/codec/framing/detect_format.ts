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

/** A zip begins with its first member's header. One that was meant to be split may have either of two marks first. */
const ZIP_STARTS = ["PK\x03\x04", "PK\x07\x08PK\x03\x04", "PK00PK\x03\x04"];

/** The kind of archive that a file's first 512 bytes show, if any. */
export function detectArchive(bytes: Uint8Array): "zip" | "tar" | undefined {
  if (detectFormat(bytes)) return undefined;
  const header = bytes.subarray(0, 512);
  const text = String.fromCharCode(...header);
  if (ZIP_STARTS.some((start) => text.startsWith(start))) return "zip";
  if (text.startsWith("ustar", 257)) return "tar";
  // A v7 header and a volume label have no magic. Their checksum is in octal, and counts its own 8 bytes as spaces.
  const stated = /^ *([0-7]+)[ \0]+$/.exec(text.slice(148, 156))?.[1];
  if (stated === undefined || header.length < 512) return undefined;
  const sum = header.reduce((sum, byte, at) => sum + (at >= 148 && at < 156 ? 0x20 : byte), 0);
  return sum === parseInt(stated, 8) ? "tar" : undefined;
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
