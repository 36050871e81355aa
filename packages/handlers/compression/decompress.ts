import type { Compression } from "@capseek/codec";
import type { Source } from "../source/source.ts";
import { CompressedInput } from "./compressed_input.ts";
import type { PassOptions } from "./entry_point.ts";
import { frames } from "./frames.ts";
import { gunzip } from "./gzip.ts";

/** The content of a compressed source. Throws `BrokenStream` unless that ends cleanly. Each piece is valid until the next. */
export async function* decompress(
  stored: Source,
  compression: Compression,
  options: PassOptions = {},
): AsyncGenerator<Uint8Array, void> {
  const { from } = options;
  const input = new CompressedInput(stored);
  input.offset = from?.storedOffset ?? 0;
  if (compression === "gzip") return yield* gunzip(input, options);
  yield* frames(input, options);
}
