import type { Compression } from "@capseek/codec";
import type { Source } from "../source/source.ts";
import { bzip2 } from "./bzip2.ts";
import { CompressedInput } from "./compressed_input.ts";
import type { PassOptions } from "./checkpoints/entry_point.ts";
import { frames } from "./frames.ts";
import { gunzip } from "./gzip/gzip.ts";
import { streams } from "./streams.ts";
import { xz } from "./xz.ts";

/** What can be decompressed. Deflate64 has no file format of its own, and is found only in a zip. */
export type Method = Compression | "deflate64";

/** The content of a compressed source. Throws `BrokenStream` unless that ends cleanly. Each piece is valid until the next. */
export async function* decompress(
  stored: Source,
  compression: Method,
  options: PassOptions = {},
): AsyncGenerator<Uint8Array, void> {
  const { from } = options;
  const input = new CompressedInput(stored);
  input.offset = from?.storedOffset ?? 0;
  if (compression === "gzip") return yield* gunzip(input, options);
  if (compression === "deflate64") return yield* (await import("./deflate64.ts")).inflate64(input);
  if (compression === "xz") return yield* streams(input, xz(), options);
  if (compression === "bzip2") return yield* streams(input, bzip2(), options);
  yield* frames(input, options);
}
