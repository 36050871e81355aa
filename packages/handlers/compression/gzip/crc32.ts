import { openNativeLibrary } from "../../system/native_library.ts";

/** Extends a CRC-32 by more bytes. */
export type Crc32 = (bytes: Uint8Array, crc: number) => number;

let loaded: Promise<Crc32> | undefined;

/** The fastest CRC-32 at hand: libdeflate's, or else the runtime's. */
export function loadCrc32(): Promise<Crc32> {
  return loaded ??= choose();
}

async function choose(): Promise<Crc32> {
  const library = await openNativeLibrary(["libdeflate.so.0", "libdeflate.0.dylib"], {
    libdeflate_crc32: { parameters: ["u32", "buffer", "usize"], result: "u32" },
  });
  if (!library) return (await import("node:zlib")).default.crc32;
  // An empty array may be passed as null, for which libdeflate starts afresh.
  return (bytes, crc) => bytes.length === 0 ? crc : library.call.libdeflate_crc32(crc, bytes, bytes.length);
}
