import type { CompressedInput } from "./compressed_input.ts";
import { markMember, type PassOptions } from "./entry_point.ts";
import { lz4Frame } from "./lz4.ts";
import { explainRest } from "./trailing_data.ts";
import { zstdFrame } from "./zstd.ts";

/** The content of every zstd and LZ4 frame. The two formats share skippable frames, so one file may hold both. */
export async function* frames(input: CompressedInput, { marks }: PassOptions = {}): AsyncGenerator<Uint8Array, void> {
  for (; await input.skipPadding(); marks?.sound()) {
    markMember(marks, input.offset);
    if (await input.accept(4, (magic) => magic === 0xfd2fb528)) yield* zstdFrame(input);
    else if (await input.accept(4, (magic) => magic === 0x184d2204)) yield* lz4Frame(input);
    else if (await input.accept(4, (magic) => magic >>> 4 === 0x184d2a5)) await input.skip(await input.number(4));
    else throw await explainRest(input, "frame");
  }
}
