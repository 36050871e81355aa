import type { CompressedInput } from "./compressed_input.ts";
import { loadCrc32 } from "./crc32.ts";
import { EntryKind, type EntryMarks, type EntryPoint, markMember, type PassOptions } from "./entry_point.ts";
import { type Inflater, OUTPUT_BYTES, Z } from "./inflater.ts";
import { openSystemInflater } from "./system_inflater.ts";
import { explainRest } from "./trailing_data.ts";

const INPUT_BYTES = 65_536;

const HAS_HEADER_CRC = 2;
const HAS_EXTRA = 4;
const HAS_NAME = 8;
const HAS_COMMENT = 16;

const TRAILER_BYTES = 8;

/** The parts of zlib's `data_type`. */
const UNUSED_BITS = 63;
const IN_LAST_BLOCK = 64;
const AT_BLOCK_END = 128;

/**
 * The content of every gzip member. The members are framed here and only their data goes to zlib, whose own gzip
 * reader stops silently at padding and drops its last output when a checksum fails.
 */
export async function* gunzip(
  input: CompressedInput,
  { from, marks }: PassOptions = {},
  openInflater: () => Promise<Inflater | undefined> = openSystemInflater,
): AsyncGenerator<Uint8Array, void> {
  const midway = from?.kind === EntryKind.DEFLATE_BLOCK;
  let inflater = await openInflater();
  if (marks || from) inflater ??= new (await import("./portable_inflater.ts")).PortableInflater();
  try {
    if (from) input.offset = from.storedOffset;
    if (midway) {
      await enter(input, inflater!, from);
      yield* inflate(input, inflater!, marks);
      await input.skip(TRAILER_BYTES);
    }
    const crc32 = await loadCrc32();
    for (; await input.skipPadding(); marks?.sound()) {
      markMember(marks, input.offset);
      await skipHeader(input);
      inflater?.reset();
      const pieces = inflater ? inflate(input, inflater, marks) : (await import("./runtime_inflate.ts")).inflate(input);
      let crc = 0;
      let length = 0;
      for await (const piece of pieces) {
        crc = crc32(piece, crc);
        length += piece.length;
        yield piece;
      }
      await input.expect(crc, "the gzip checksum");
      await input.expect(length % 2 ** 32, "the gzip length");
    }
  } finally {
    inflater?.close();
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

async function enter(input: CompressedInput, inflater: Inflater, { window, bits }: EntryPoint): Promise<void> {
  if (bits === 0) inflater.enter(window, 0, 0);
  else inflater.enter(window, 8 - bits, await input.number(1) >>> bits);
}

/** The content up to the end of a member's deflate data. */
async function* inflate(
  input: CompressedInput,
  inflater: Inflater,
  marks: EntryMarks | undefined,
): AsyncGenerator<Uint8Array, void> {
  for (let bytes: Uint8Array = new Uint8Array(0);;) {
    const { status, used, output, dataType } = inflater.step(bytes, marks ? Z.BLOCK : Z.NO_FLUSH);
    bytes = bytes.subarray(used);
    input.offset += used;
    if (output.length > 0) yield output;
    if (status === Z.STREAM_END) return;
    if (status === Z.DATA_ERROR) throw input.damage(inflater.flaw());
    if (status !== 0 && status !== Z.BUF_ERROR) throw new Error(`zlib failed with status ${status}`);
    if (dataType & AT_BLOCK_END) {
      if (marks && !(dataType & IN_LAST_BLOCK)) markBlock(marks, input.offset * 8 - (dataType & UNUSED_BITS), inflater);
    } else if (bytes.length === 0 && output.length < OUTPUT_BYTES) {
      // Only now has zlib given all that it can, so a pipe that pauses or a cut holds nothing back.
      bytes = await input.peek(INPUT_BYTES);
      if (bytes.length === 0) throw input.cut();
    }
  }
}

function markBlock(marks: EntryMarks, bitOffset: number, inflater: Inflater): void {
  const storedOffset = Math.floor(bitOffset / 8);
  if (!marks.wants(storedOffset)) return;
  marks.mark({ kind: EntryKind.DEFLATE_BLOCK, storedOffset, bits: bitOffset % 8, window: inflater.window() });
}
