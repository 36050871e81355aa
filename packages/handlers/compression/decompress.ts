import type { Compression } from "@capseek/codec";
import type { Source } from "../source/source.ts";
import { CompressedInput } from "./compressed_input.ts";
import { markMember, type PassOptions } from "./entry_point.ts";
import { gunzip } from "./gzip.ts";
import { lz4Frame } from "./lz4.ts";
import { explainRest } from "./trailing_data.ts";
import { zstdFrame } from "./zstd.ts";

/** The content of a compressed source. Throws `BrokenStream` unless that ends cleanly. Each piece is valid until the next. */
export async function* decompress(
  stored: Source,
  compression: Compression,
  options: PassOptions = {},
): AsyncGenerator<Uint8Array, void> {
  const { from, marks } = options;
  const input = new CompressedInput(stored);
  input.offset = from?.storedOffset ?? 0;
  if (compression === "gzip") return yield* gunzip(input, options);
  for (; await input.skipPadding(); marks?.sound()) {
    markMember(marks, input.offset);
    if (await input.accept(4, (magic) => magic === 0xfd2fb528)) yield* zstdFrame(input);
    else if (await input.accept(4, (magic) => magic === 0x184d2204)) yield* lz4Frame(input);
    else if (await input.accept(4, (magic) => magic >>> 4 === 0x184d2a5)) await input.skip(await input.number(4));
    else throw await explainRest(input, "frame");
  }
}
