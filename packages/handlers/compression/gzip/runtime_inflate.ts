import zlib from "node:zlib";
import type { CompressedInput } from "../compressed_input.ts";
import { STEP } from "./inflater.ts";
import { ZlibEngine } from "./zlib_engine.ts";

/** The content of one member's deflate data, by `node:zlib`, which is faster than pako but hides the blocks. */
export async function* inflate(input: CompressedInput): AsyncGenerator<Uint8Array, void> {
  const engine = new ZlibEngine(zlib.createInflateRaw({ chunkSize: STEP.output }));
  const start = input.offset;
  try {
    for (let usedAll = true; usedAll;) {
      const bytes = await input.peek(STEP.input);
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
