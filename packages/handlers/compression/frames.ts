import type { CompressedInput } from "./compressed_input.ts";
import { EntryKind, offerMember, type PassOptions } from "./checkpoints/entry_point.ts";
import { Lz4Frames } from "./lz4/lz4.ts";
import { type BlockDecoder, loadBlockDecoder } from "./lz4/lz4_block.ts";
import { explainRest } from "./trailing_data.ts";
import { type ZstdDecoder, zstdFrame } from "./zstd/zstd_frame.ts";
import { systemZstd } from "./zstd/zstd_system.ts";

/** Where a pass gets its decoders, each when it first meets such a frame. */
interface Decoders {
  zstd(): Promise<ZstdDecoder>;
  lz4(): Promise<BlockDecoder>;
}

const FASTEST: Decoders = {
  zstd: async () => await systemZstd() ?? await (await import("./zstd/zstd.ts")).portableZstd(),
  lz4: loadBlockDecoder,
};

/** The content of every zstd and LZ4 frame. The two formats share skippable frames, so one file may hold both. */
export async function* frames(
  input: CompressedInput,
  { from, collector }: PassOptions = {},
  decoders: Decoders = FASTEST,
): AsyncGenerator<Uint8Array, void> {
  let zstd: ZstdDecoder | undefined;
  let lz4: Lz4Frames | undefined;
  const openLz4 = async () => lz4 ??= new Lz4Frames(input, await decoders.lz4(), collector);
  try {
    if (from?.kind === EntryKind.LZ4_BLOCK) yield* (await openLz4()).resume(from);
    for (; await input.skipPadding(); collector?.sound()) {
      offerMember(collector, input.offset);
      if (await input.accept(4, (magic) => magic === 0xfd2fb528)) {
        yield* zstdFrame(input, zstd ??= await decoders.zstd());
      } else if (await input.accept(4, (magic) => magic === 0x184d2204)) yield* (await openLz4()).frame();
      else if (await input.accept(4, (magic) => magic >>> 4 === 0x184d2a5)) await input.skip(await input.number(4));
      else throw await explainRest(input, "frame");
    }
  } finally {
    zstd?.close();
  }
}
