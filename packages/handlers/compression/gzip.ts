import zlib from "node:zlib";
import type { CompressedInput } from "./compressed_input.ts";
import { markMember, type PassOptions } from "./entry_point.ts";
import { explainRest } from "./trailing_data.ts";
import { ZlibEngine } from "./zlib_engine.ts";

/** Deflate expands a thousandfold at most, which bounds what one step can put in memory. */
const STEP_BYTES = 32_768;

const HAS_HEADER_CRC = 2;
const HAS_EXTRA = 4;
const HAS_NAME = 8;
const HAS_COMMENT = 16;

/**
 * The content of every gzip member. The members are framed here and only their data goes to zlib, whose own gzip
 * reader stops silently at padding and drops its last output when a checksum fails.
 */
export async function* gunzip(input: CompressedInput, { marks }: PassOptions = {}): AsyncGenerator<Uint8Array, void> {
  for (; await input.skipPadding(); marks?.sound()) {
    markMember(marks, input.offset);
    await skipHeader(input);
    let crc = 0;
    let length = 0;
    for await (const piece of inflate(input)) {
      crc = zlib.crc32(piece, crc);
      length += piece.length;
      yield piece;
    }
    await input.expect(crc, "the gzip checksum");
    await input.expect(length % 2 ** 32, "the gzip length");
  }
}

async function skipHeader(input: CompressedInput): Promise<void> {
  if (!await input.accept(3, (magic) => magic === 0x088b1f)) throw await explainRest(input, "gzip member");
  const [flags = 0] = await input.take(7);
  if (flags & HAS_EXTRA) await input.skip(await input.number(2));
  for (const text of [HAS_NAME, HAS_COMMENT]) {
    for (let end = -1; flags & text && end < 0;) {
      const bytes = await input.peek(4096);
      if (bytes.length === 0) throw input.cut();
      end = bytes.indexOf(0);
      input.offset += end < 0 ? bytes.length : end + 1;
    }
  }
  if (flags & HAS_HEADER_CRC) await input.skip(2);
}

async function* inflate(input: CompressedInput): AsyncGenerator<Uint8Array, void> {
  const engine = new ZlibEngine(zlib.createInflateRaw({ chunkSize: 65_536 }));
  const start = input.offset;
  try {
    for (let usedAll = true; usedAll;) {
      const bytes = await input.peek(STEP_BYTES);
      if (bytes.length === 0) throw input.cut();
      const { pieces, error } = await engine.feed(bytes);
      usedAll = start + engine.consumed === input.offset + bytes.length;
      input.offset = start + engine.consumed;
      yield* pieces;
      if (error) throw input.damage(error.message);
    }
  } finally {
    engine.close();
  }
}
