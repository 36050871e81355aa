import { openStored } from "../../source/open_source.ts";
import { decompress } from "../decompress.ts";

/** The content of zstd data that comes in pieces. Each piece that it gives is valid until the next. */
export async function* unzstd(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array, void> {
  const source = await openStored(pieces);
  try {
    yield* decompress(source, "zstd");
  } finally {
    await source.close();
  }
}
