import { type Compression, detectCompression, viewOf } from "@capseek/codec";
import { interruptibly, readBytes, type Source } from "./source.ts";

/** The content of stored bytes, decompressed if their first few say so. They are closed if that fails. */
export async function openContent(stored: Source, signal?: AbortSignal): Promise<Source> {
  try {
    const compression = await interruptibly(stored, [signal], () => compressionOf(stored));
    if (!compression) return stored;
    return new (await import("../compression/decompressing_source.ts")).DecompressingSource(stored, compression);
  } catch (error) {
    await stored.close();
    throw error;
  }
}

/** How stored bytes are compressed, by their first few. */
export async function compressionOf(stored: Source): Promise<Compression | undefined> {
  const head = await readBytes(stored, 0, 4);
  const compression = detectCompression(head);
  if (compression !== "zstd" || head[0] === 0x28) return compression;
  // A skippable frame, which zstd and LZ4 share: the frame after it tells which this is.
  const lead = await readBytes(stored, 0, 4096);
  return (lead.length >= 8 && detectCompression(lead.subarray(8 + viewOf(lead).getUint32(4, true)))) || compression;
}
