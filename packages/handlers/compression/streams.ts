import { EventLoopYielder, sleep } from "../system/event_loop.ts";
import type { CompressedInput } from "./compressed_input.ts";
import type { PassOptions } from "./checkpoints/entry_point.ts";
import { explainRest } from "./trailing_data.ts";

const INPUT_BYTES = 262_144;
const PIECE_BYTES = 262_144;
const LONG_STEP_MS = 40;

/** What one call of a decoder did. Using nothing and giving nothing means that it needs more input. */
export interface DecodeResult {
  /** How many of the input's bytes it used. */
  readonly used: number;
  /** Valid until the next step. */
  readonly output: Uint8Array;
  /** The stream has ended, and its checksums are right. */
  readonly ended?: boolean;
  /** Why the stream cannot be read any further. */
  readonly flaw?: string;
}

/** Decodes streams, one after another, in steps of bounded size. */
export interface StreamDecoder {
  /** A step must be given this many bytes, unless the input has no more. */
  readonly lookahead: number;
  /** Comes before each stream. */
  begin(): void;
  step(bytes: Uint8Array): DecodeResult;
  close(): void;
}

/** A format whose files are whole streams in a row, and can only be read from the start. */
export interface StreamFormat {
  /** Whether a stream starts with these four bytes. */
  starts(lead: Uint8Array): boolean;
  open(): Promise<StreamDecoder>;
}

/** The content of every stream. Each piece is valid until the next. */
export async function* streams(
  input: CompressedInput,
  format: StreamFormat,
  { collector }: PassOptions = {},
): AsyncGenerator<Uint8Array, void> {
  const decoder = await format.open();
  const { lookahead } = decoder;
  const eventLoop = new EventLoopYielder();
  // The bytes from the input's offset on. They outlast a stream, since a file may hold very many small ones.
  let ahead: Uint8Array = new Uint8Array(0);
  let atEnd = false;
  try {
    for (let start = input.offset; await input.skipPadding(); start = input.offset, collector?.sound()) {
      if (!format.starts(await input.peek(4, 4))) throw await explainRest(input, "stream");
      ahead = ahead.subarray(input.offset - start);
      decoder.begin();
      for (let starved = false, ended = false; !ended;) {
        // Input is waited for only when nothing else can be done, so that a pipe's packets come out as they arrive.
        if (!atEnd && (starved || ahead.length < lookahead)) {
          const atLeast = Math.max(lookahead, ahead.length + 1);
          ahead = await input.peek(Math.max(INPUT_BYTES, 2 * atLeast), atLeast);
          atEnd = ahead.length < atLeast;
        }
        const began = Date.now();
        const { used, output, flaw, ended: last = false } = decoder.step(ahead);
        // A signal takes several turns of the event loop to arrive, and must not wait for a long step before each.
        if (Date.now() - began > LONG_STEP_MS) await sleep(2);
        input.offset += used;
        ahead = ahead.subarray(used);
        for (let at = 0; at < output.length; at += PIECE_BYTES) yield output.subarray(at, at + PIECE_BYTES);
        if (flaw) throw input.damage(flaw);
        ended = last;
        starved = !ended && used === 0 && output.length === 0;
        if (starved && atEnd) throw input.cut();
        await eventLoop.yieldIfDue();
      }
    }
  } finally {
    decoder.close();
  }
}
