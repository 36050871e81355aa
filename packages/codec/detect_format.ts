import { BlockType } from "./block_type.ts";
import { BYTE_ORDER_MAGIC } from "./blocks/section_header.ts";
import { viewOf } from "./bytes.ts";
import { pcapByteOrder } from "./pcap.ts";

/** The two capture file formats. */
export type Format = "pcapng" | "pcap";

/** The compressions that capseek reads. */
export type Compression = "gzip" | "zstd" | "lz4";

/** How many leading bytes detection needs. */
export const DETECTION_BYTES = 12;

/** The format that a file's first 12 bytes show, or `undefined` if it is not an uncompressed capture. */
export function detectFormat(bytes: Uint8Array): Format | undefined {
  if (pcapByteOrder(bytes)) return "pcap";
  const view = viewOf(bytes);
  if (bytes.length < DETECTION_BYTES || view.getUint32(0) !== BlockType.SECTION_HEADER) return undefined;
  return view.getUint32(8) === BYTE_ORDER_MAGIC || view.getUint32(8, true) === BYTE_ORDER_MAGIC ? "pcapng" : undefined;
}
