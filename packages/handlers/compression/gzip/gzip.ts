import { viewOf } from "@capseek/codec";
import type { CompressedInput } from "../compressed_input.ts";
import { loadCrc32 } from "./crc32.ts";
import { DeflateReader } from "./deflate_reader.ts";
import { EntryKind, offerMember, type PassOptions } from "../checkpoints/entry_point.ts";
import type { Inflater } from "./inflater.ts";
import { openSystemInflater } from "./system_inflater.ts";
import { explainRest } from "../trailing_data.ts";

const SIGNATURE = 0x088b1f;

const HAS_HEADER_CRC = 2;
const HAS_EXTRA = 4;
const HAS_NAME = 8;
const HAS_COMMENT = 16;

const HEADER_BYTES = 10;
const TRAILER_BYTES = 8;

/**
 * The content of every gzip member. The members are framed here and only their data goes to zlib, whose own gzip
 * reader stops silently at padding and drops its last output when a checksum fails.
 */
export async function* gunzip(
  input: CompressedInput,
  { from, collector }: PassOptions = {},
  openInflater: () => Promise<Inflater | undefined> = openSystemInflater,
): AsyncGenerator<Uint8Array, void> {
  let inflater = await openInflater();
  if (collector || from) inflater ??= new (await import("./portable_inflater.ts")).PortableInflater();
  const reader = inflater && new DeflateReader(input, inflater, collector);
  try {
    if (from) input.offset = from.storedOffset;
    if (from?.kind === EntryKind.DEFLATE_BLOCK) {
      yield* reader!.content(from);
      await input.skip(TRAILER_BYTES);
    }
    const crc32 = await loadCrc32();
    // Members may be many and small, so their framing is taken from what has been read already where that will do.
    for (; reader?.held[0] || await input.skipPadding(); collector?.sound()) {
      offerMember(collector, input.offset);
      const headerLength = reader && plainHeaderLength(reader.held);
      if (headerLength) input.offset += headerLength;
      else await skipHeader(input);
      const pieces = reader?.content() ?? (await import("./runtime_inflate.ts")).inflate(input);
      let crc = 0;
      let length = 0;
      for await (const piece of pieces) {
        crc = crc32(piece, crc);
        length += piece.length;
        yield piece;
      }
      if (reader && isTrailer(reader.held, crc, length)) {
        input.offset += TRAILER_BYTES;
      } else {
        await input.expect(crc, "the gzip checksum");
        await input.expect(length % 2 ** 32, "the gzip length");
      }
    }
  } finally {
    inflater?.close();
  }
}

async function skipHeader(input: CompressedInput): Promise<void> {
  if (!await input.accept(3, (magic) => magic === SIGNATURE)) throw await explainRest(input, "gzip member");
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

/** The length of the header that these bytes start with, if it is whole and has no option but an extra field. */
function plainHeaderLength(bytes: Uint8Array): number | undefined {
  if (bytes.length < HEADER_BYTES + 2) return undefined;
  const view = viewOf(bytes);
  if ((view.getUint32(0, true) & ~(HAS_EXTRA << 24)) !== SIGNATURE) return undefined;
  const length = HEADER_BYTES + (view.getUint8(3) ? 2 + view.getUint16(HEADER_BYTES, true) : 0);
  return length <= bytes.length ? length : undefined;
}

function isTrailer(bytes: Uint8Array, crc: number, length: number): boolean {
  if (bytes.length < TRAILER_BYTES) return false;
  const view = viewOf(bytes);
  return view.getUint32(0, true) === crc && view.getUint32(4, true) === length % 2 ** 32;
}
