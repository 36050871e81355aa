import { openStored } from "../source/open_source.ts";
import { BrokenStream } from "./compressed_input.ts";
import { decompress } from "./decompress.ts";

/** The content of compressed data that comes in pieces, whatever follows it. Each piece is valid until the next. */
export async function* decompressPieces(
  pieces: AsyncIterable<Uint8Array>,
  compression: "gzip" | "zstd",
): AsyncGenerator<Uint8Array, void> {
  const source = await openStored(pieces);
  try {
    yield* decompress(source, compression);
  } catch (error) {
    if (!(error instanceof BrokenStream && error.ending.trailing)) throw error;
  } finally {
    await source.close();
  }
}
