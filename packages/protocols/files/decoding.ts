// Takes HTTP's content encodings off a body.
import process from "node:process";
import type { Transform } from "node:stream";
import type { Zlib } from "node:zlib";
import { CaptureError, concat, viewOf } from "@capseek/codec";
import type { Pause } from "@capseek/tables";
import type { Content, Flaw } from "./content.ts";

/** A body is cut once it has inflated to more than so many bytes, and to more than so many times its own size. */
export const INFLATION = { bytes: 64 * 2 ** 20, ratio: 100 };

type Pieces = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
type Format = "gzip" | "zlib" | "deflate" | "brotli" | "zstd";

/** A stream costs several times what a usual body takes to inflate, so one within these sizes is inflated at once. */
const AT_ONCE = { input: 2 ** 18, output: 2 ** 22 };

/** zlib takes no smaller buffer. */
const LEAST_CHUNK_BYTES = 64;

/** Browsers take no more than a few, one inside the other. */
const MOST_ENCODINGS = 4;

const zlib = (): typeof import("node:zlib") => process.getBuiltinModule("node:zlib");

/** The format of data in an encoding, unless its first bytes show that it is not. */
function formatOf(encoding: string, [first = 0, second = 0]: Uint8Array): Format | undefined {
  if (encoding === "br") return "brotli";
  // A frame that is to be skipped may come first.
  if (encoding === "zstd") {
    return (first === 0x28 && second === 0xb5) || (first >> 4 === 5 && second === 0x2a) ? "zstd" : undefined;
  }
  if (!/^(x-)?(gzip|deflate)$/.test(encoding)) return undefined;
  if (first === 0x1f && second === 0x8b) return "gzip";
  // Some servers send deflate without the header of zlib that it should have.
  return encoding.endsWith("gzip")
    ? undefined
    : (first & 0x8f) === 8 && (first << 8 | second) % 31 === 0
    ? "zlib"
    : "deflate";
}

function inflateAtOnce(format: Format, bytes: Uint8Array): Uint8Array | undefined {
  if (format === "zstd" || format === "brotli") return undefined;
  const name = ({ gzip: "gunzipSync", zlib: "inflateSync", deflate: "inflateRawSync" } as const)[format];
  // gzip ends with its content's size. Room for just that spares joining pieces, and a wrong one costs only time.
  const size = format === "gzip" && bytes.length > 4 ? viewOf(bytes).getUint32(bytes.length - 4, true) : Infinity;
  const chunkSize = size < AT_ONCE.output ? Math.max(size, bytes.length) + LEAST_CHUNK_BYTES : undefined;
  try {
    return zlib()[name](bytes, { maxOutputLength: AT_ONCE.output, chunkSize });
  } catch {
    // The stream tells what is wrong, and gives what comes before that.
    return undefined;
  }
}

function streamFor(format: Exclude<Format, "gzip" | "zstd">): Transform & Zlib {
  const { constants, createInflate, createInflateRaw, createBrotliDecompress } = zlib();
  const create = { zlib: createInflate, deflate: createInflateRaw, brotli: createBrotliDecompress }[format];
  const finishFlush = format === "brotli" ? constants.BROTLI_OPERATION_FLUSH : constants.Z_SYNC_FLUSH;
  return create({ chunkSize: 2 ** 16, finishFlush });
}

async function* inflate(
  format: Format,
  pieces: AsyncIterable<Uint8Array>,
  isWhole: boolean,
): AsyncGenerator<Uint8Array, void> {
  if (format === "gzip" || format === "zstd") {
    return yield* (await import("@capseek/handlers/compression")).decompressPieces(pieces, format);
  }
  const stream = streamFor(format);
  // An early end is told by a byte behind the data, which a decoder that has ended does not take. If the stream were to
  // report it, its last output would be lost; and Deno's stream of Brotli never does.
  let length = 0;
  async function* padded(): AsyncGenerator<Uint8Array, void> {
    for await (const piece of pieces) {
      length += piece.length;
      yield piece;
    }
    if (isWhole) yield new Uint8Array(1);
  }
  // An error reaches the reader through the last stream.
  process.getBuiltinModule("node:stream").pipeline(padded(), stream, () => {});
  yield* stream;
  if (stream.bytesWritten > length) throw new Error("The compressed data ends early");
}

class Inflated extends Error {}
class Undecoded extends Error {}

/** The content of pieces in an encoding, up to a limit. */
async function* decoded(
  pieces: Pieces,
  encoding: string,
  { isWhole, limit }: { isWhole: boolean; limit: number },
): AsyncGenerator<Uint8Array, void> {
  const rest = (async function* () {
    // The pieces of gzip and zstd are valid only until the next, and a stream of zlib reads ahead.
    for await (const piece of pieces) yield concat([piece]);
  })();
  let start: Uint8Array = new Uint8Array(0), size = 0;
  for (let next; start.length < 2 && !(next = await rest.next()).done;) start = concat([start, next.value]);
  const format = formatOf(encoding, start);
  if (!format) throw new Undecoded();
  const all = (async function* () {
    yield start;
    yield* rest;
  })();
  try {
    for await (const piece of inflate(format, all, isWhole)) {
      yield piece.subarray(0, limit - size);
      if ((size += piece.length) > limit) throw new Inflated();
    }
  } catch (error) {
    // These two have no signature, so only failing at once shows that the data is something else.
    throw size === 0 && (format === "brotli" || format === "deflate") && isWhole ? new Undecoded() : error;
  } finally {
    await rest.return();
  }
}

/** Writes a body's content, and returns its flaw. Of one that is "undecoded", nothing has been written. */
export async function decode(
  piecesOf: () => Iterable<Uint8Array>,
  { encodings, isWhole, pause }: { encodings: readonly string[]; isWhole: boolean; pause: Pause },
  content: Content,
): Promise<Flaw | undefined> {
  const small: Uint8Array[] = [];
  let length = 0;
  for (const piece of piecesOf()) if ((length += piece.length) <= AT_ONCE.input) small.push(piece);
  if (length === 0) return undefined;
  if (encodings.length > MOST_ENCODINGS) return "undecoded";
  const bytes = isWhole && encodings.length === 1 && length <= AT_ONCE.input &&
    (small.length > 1 ? concat(small) : small[0]);
  const format = bytes && formatOf(encodings[0]!, bytes), whole = format && inflateAtOnce(format, bytes);
  if (whole) return void content.write(whole, true);
  const limit = Math.max(INFLATION.bytes, INFLATION.ratio * length);
  const pieces = encodings.reduceRight<Pieces>(
    (inner, encoding) => decoded(inner, encoding, { isWhole, limit }),
    piecesOf(),
  );
  let isDecoding = true;
  try {
    for await (const piece of pieces) {
      isDecoding = false;
      content.write(piece);
      await pause();
      isDecoding = true;
    }
    return undefined;
  } catch (error) {
    if (!isDecoding || (error instanceof CaptureError && error.code === "IO")) throw error;
    if (error instanceof Inflated) return "inflated";
    if (!isWhole) return undefined;
    return error instanceof Undecoded ? "undecoded" : "damaged";
  }
}
