import type { Compression } from "@capseek/codec";
import type { Source } from "../source.ts";
import { CompressedInput } from "./compressed_input.ts";
import { gunzip } from "./gzip.ts";
import { lz4Frame } from "./lz4.ts";
import { zstdFrame } from "./zstd.ts";

/** The content of a compressed source from its start. Throws `BrokenStream` where that is cut or damaged. */
export async function* decompress(stored: Source, compression: Compression): AsyncGenerator<Uint8Array, void> {
  const input = new CompressedInput(stored);
  if (compression === "gzip") return yield* gunzip(input);
  while (await input.skipPadding()) {
    const magic = await input.number(4);
    if (magic === 0xfd2fb528) yield* zstdFrame(input);
    else if (magic === 0x184d2204) yield* lz4Frame(input);
    else if (magic >>> 4 === 0x184d2a5) await input.skip(await input.number(4));
    else throw input.damage("no frame starts there");
  }
}
