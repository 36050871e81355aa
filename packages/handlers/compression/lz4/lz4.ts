import { type CompressedInput, littleEndian } from "../compressed_input.ts";
import { type EntryCollector, EntryKind, type EntryPoint } from "../checkpoints/entry_point.ts";
import type { BlockDecoder } from "./lz4_block.ts";
import { loadXxhash32 } from "./xxhash.ts";

/** How far back a match can reach. */
const HISTORY = 65_536;

const INDEPENDENT_BLOCKS = 0x20;
const BLOCK_CHECKSUMS = 0x10;
const HAS_SIZE = 0x08;
const CONTENT_CHECKSUM = 0x04;
const HAS_DICTIONARY = 0x01;
const STORED_AS_IS = 0x80000000;

/** Decodes the LZ4 frames of one pass. Each piece is overwritten by the next. */
export class Lz4Frames {
  readonly #input: CompressedInput;
  readonly #decode: BlockDecoder;
  readonly #collector: EntryCollector | undefined;
  /** The content that a match can reach, and then the current block's. */
  #output = new Uint8Array(0);

  constructor(input: CompressedInput, decode: BlockDecoder, collector?: EntryCollector) {
    this.#input = input;
    this.#decode = decode;
    this.#collector = collector;
  }

  /** The content of one frame, after its magic number. */
  async *frame(): AsyncGenerator<Uint8Array, void> {
    const input = this.#input;
    const xxhash = await loadXxhash32();
    const [flags = 0, sizes = 0] = await input.take(2);
    const more = await input.take((flags & HAS_SIZE ? 8 : 0) + (flags & HAS_DICTIONARY ? 4 : 0));
    const headerCheck = xxhash.h32Raw(Uint8Array.of(flags, sizes, ...more)) >> 8 & 0xff;
    if (await input.number(1) !== headerCheck || flags >> 6 !== 1 || !(sizes & 0x40)) {
      throw input.damage("the LZ4 frame header is invalid");
    }
    const content = flags & CONTENT_CHECKSUM ? xxhash.create32() : undefined;
    for await (const piece of this.#blocks(flags | sizes << 8, 0)) {
      content?.update(piece);
      yield piece;
    }
    if (content) await input.expect(content.digest(), "the LZ4 checksum");
  }

  /** The rest of the frame in which an entry point lies. The input must be at that point. */
  async *resume({ bits, window }: EntryPoint): AsyncGenerator<Uint8Array, void> {
    this.#reserve(window.length).set(window);
    yield* this.#blocks(bits, window.length);
    if (bits & CONTENT_CHECKSUM) await this.#input.skip(4);
  }

  /** Blocks up to the end mark. `bits` is as in an entry point, and the output holds `start` bytes of history. */
  async *#blocks(bits: number, start: number): AsyncGenerator<Uint8Array, void> {
    const input = this.#input;
    const maxBlock = 2 ** (8 + 2 * (bits >> 12 & 7));
    const checkBytes = bits & BLOCK_CHECKSUMS ? 4 : 0;
    const xxhash = checkBytes ? await loadXxhash32() : undefined;
    for (let first = true, word; (word = await input.number(4)) !== 0; first = false) {
      const length = word % STORED_AS_IS;
      if (length > maxBlock) throw input.damage(`an LZ4 block states ${length} bytes`);
      const storedOffset = input.offset - 4;
      if (!first && this.#collector?.wants(storedOffset)) {
        this.#collector.add({ kind: EntryKind.LZ4_BLOCK, storedOffset, bits, window: this.#output.subarray(0, start) });
      }
      // A block may be 4 MiB, so what there is of a cut one is still worth decoding.
      const bytes = await input.borrow(length + checkBytes);
      input.offset += bytes.length;
      const whole = bytes.length === length + checkBytes;
      const block = bytes.subarray(0, length);
      if (whole && xxhash) {
        input.compare(littleEndian(bytes.subarray(length)), xxhash.h32Raw(block), "an LZ4 block's checksum");
      }
      // LZ4 expands 255-fold at most, so a small file never gets a large buffer.
      const output = this.#reserve(start + Math.min(maxBlock, length * 255));
      const { end, complete } = word >= STORED_AS_IS
        ? (output.set(block, start), { end: start + block.length, complete: true })
        : this.#decode(block, output, start);
      if (whole && !complete) throw input.damage("an LZ4 block is invalid");
      yield output.subarray(start, end);
      if (!whole) throw input.cut();
      start = bits & INDEPENDENT_BLOCKS ? 0 : Math.min(end, HISTORY);
      output.copyWithin(0, end - start, end);
    }
  }

  /** The first `length` bytes of the output, which keeps its history when it grows. */
  #reserve(length: number): Uint8Array {
    if (this.#output.length < length) {
      const history = this.#output.subarray(0, HISTORY);
      this.#output = new Uint8Array(Math.max(length, 2 * this.#output.length));
      this.#output.set(history);
    }
    return this.#output.subarray(0, length);
  }
}
