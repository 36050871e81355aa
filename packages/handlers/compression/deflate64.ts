/**
 * Deflate64 is deflate (RFC 1951) with three changes, and zlib does not read it: the window has 64 KiB, the distance
 * codes 30 and 31 are in use, and the length code 285 has 16 extra bits.
 */
import { viewOf } from "@capseek/codec";
import type { CompressedInput } from "./compressed_input.ts";

const [WINDOW, LONGEST_MATCH] = [65_536, 65_538];
const [INPUT_BYTES, PIECE_BYTES] = [65_536, 262_144];

/** More than a block's header or a symbol takes, so that neither has to be left half read. */
const LOOKAHEAD = 1024;

const [END_OF_BLOCK, LAST_LENGTH_CODE] = [256, 285];
const CODE_LENGTH_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

/** The data breaks a rule of the format. */
class Flaw extends Error {}

/** A Huffman code, given each symbol's length. The next bits index it, and find a symbol times 16 plus its length. */
function tableOf(lengths: Uint8Array): Uint16Array {
  const longest = Math.max(...lengths);
  const table = new Uint16Array(1 << longest);
  for (let length = 1, code = 0; length <= longest; length++, code *= 2) {
    for (let symbol = -1; (symbol = lengths.indexOf(length, symbol + 1)) >= 0; code++) {
      if (code >> length > 0) throw new Flaw("a block has more codes than their lengths allow");
      let reversed = 0;
      for (let bit = 0; bit < length; bit++) reversed = reversed << 1 | code >> bit & 1;
      for (let at = reversed; at < table.length; at += 1 << length) table[at] = symbol << 4 | length;
    }
  }
  return table;
}

/** The codes of a compressed block. The first is for its end and the lengths of matches too. */
interface Codes {
  readonly literals: Uint16Array;
  readonly distances: Uint16Array;
}

const FIXED_CODES: Codes = {
  literals: tableOf(new Uint8Array(288).fill(8).fill(9, 144, 256).fill(7, 256, 280)),
  distances: tableOf(new Uint8Array(32).fill(5)),
};

class Inflater {
  /** The next bit of the input that was last given. */
  position = 0;
  /** What the last step made. It is valid until the next, and is set even if that step threw. */
  piece: Uint8Array = new Uint8Array(0);
  readonly #input = new Uint8Array(INPUT_BYTES + LOOKAHEAD);
  readonly #view = viewOf(this.#input);
  /** The window, and then the piece. */
  readonly #output = new Uint8Array(WINDOW + PIECE_BYTES + LONGEST_MATCH);
  #end = 0;
  /** Within a block, either it has codes or it has stored bytes left. */
  #codes: Codes | undefined;
  #storedLeft = 0;
  #isLastBlock = false;

  get ended(): boolean {
    return this.#isLastBlock && !this.#codes && this.#storedLeft === 0;
  }

  /** Decodes a piece from `bytes`, which begin with the byte that has `position`. If they are cut, it ends beyond them. */
  step(bytes: Uint8Array): void {
    this.#input.fill(0, bytes.length).set(bytes);
    this.position &= 7;
    this.#output.copyWithin(0, Math.max(0, this.#end - WINDOW), this.#end);
    const start = this.#end = Math.min(this.#end, WINDOW);
    const limit = 8 * (bytes.length < INPUT_BYTES ? bytes.length : bytes.length - LOOKAHEAD);
    let soundEnd = start;
    try {
      while (!this.ended && this.position <= limit && this.#end < start + PIECE_BYTES) {
        if (this.#codes) this.#readSymbol(this.#codes);
        else if (this.#storedLeft > 0) this.#copyStored(bytes);
        else this.#readHeader();
        if (this.position <= 8 * bytes.length) soundEnd = this.#end;
      }
    } finally {
      this.piece = this.#output.subarray(start, soundEnd);
    }
  }

  /** The next 25 bits at least. */
  #peek(): number {
    return this.#view.getInt32(this.position >> 3, true) >> (this.position & 7);
  }

  #bits(count: number): number {
    const value = this.#peek() & (1 << count) - 1;
    this.position += count;
    return value;
  }

  #decode(table: Uint16Array): number {
    const entry = table[this.#peek() & table.length - 1]!;
    if (entry === 0) throw new Flaw("a code is not among those of its block");
    this.position += entry & 15;
    return entry >> 4;
  }

  #readHeader(): void {
    this.#isLastBlock = this.#bits(1) === 1;
    const type = this.#bits(2);
    if (type === 3) throw new Flaw("a block is of an unknown type");
    if (type > 0) {
      this.#codes = type === 1 ? FIXED_CODES : this.#readCodes();
      return;
    }
    this.position += -this.position & 7;
    this.#storedLeft = this.#bits(16);
    if (this.#bits(16) !== 0xffff - this.#storedLeft) throw new Flaw("the two lengths of a stored block differ");
  }

  #readCodes(): Codes {
    const [literalCount, distanceCount, codeCount] = [257 + this.#bits(5), 1 + this.#bits(5), 4 + this.#bits(4)];
    const codeLengths = new Uint8Array(CODE_LENGTH_ORDER.length);
    for (const symbol of CODE_LENGTH_ORDER.slice(0, codeCount)) codeLengths[symbol] = this.#bits(3);
    const table = tableOf(codeLengths);
    const lengths = new Uint8Array(literalCount + distanceCount);
    for (let at = 0; at < lengths.length;) {
      const symbol = this.#decode(table);
      if (symbol < 16) {
        lengths[at++] = symbol;
        continue;
      }
      // 16 repeats the length before it, and 17 and 18 repeat zero.
      const repeated = symbol === 16 ? lengths[at - 1] : 0;
      const end = at + (symbol === 18 ? 11 + this.#bits(7) : 3 + this.#bits(symbol === 16 ? 2 : 3));
      if (repeated === undefined || end > lengths.length) throw new Flaw("a block repeats a code length out of place");
      lengths.fill(repeated, at, end);
      at = end;
    }
    return { literals: tableOf(lengths.subarray(0, literalCount)), distances: tableOf(lengths.subarray(literalCount)) };
  }

  #copyStored(bytes: Uint8Array): void {
    const part = bytes.subarray(this.position >> 3).subarray(0, this.#storedLeft);
    this.#output.set(part, this.#end);
    this.#end += part.length;
    this.#storedLeft -= part.length;
    // With no byte left to copy, the data is cut.
    this.position += 8 * Math.max(1, part.length);
  }

  #readSymbol({ literals, distances }: Codes): void {
    const symbol = this.#decode(literals);
    if (symbol < END_OF_BLOCK) this.#output[this.#end++] = symbol;
    else if (symbol === END_OF_BLOCK) this.#codes = undefined;
    else if (symbol > LAST_LENGTH_CODE) throw new Flaw("a match has an unknown length code");
    else {
      const length = 3 + (symbol === LAST_LENGTH_CODE ? this.#bits(16) : this.#valueOf(symbol - END_OF_BLOCK - 1, 2));
      this.#copyMatch(length, 1 + this.#valueOf(this.#decode(distances), 1));
    }
  }

  /** A length or a distance, counted from 0. After the first two groups of 2^`groupBits` codes, each takes a bit more. */
  #valueOf(code: number, groupBits: number): number {
    const extra = Math.max(0, (code >> groupBits) - 1);
    return (code - (extra << groupBits) << extra) + this.#bits(extra);
  }

  #copyMatch(length: number, distance: number): void {
    const output = this.#output;
    const start = this.#end;
    if (distance > start) throw new Flaw("a match begins before the data");
    const end = this.#end += length;
    for (let at = start; at < end; at++) output[at] = output[at - distance]!;
  }
}

/** The content of raw Deflate64 data. Each piece is valid until the next. */
export async function* inflate64(input: CompressedInput): AsyncGenerator<Uint8Array, void> {
  const inflater = new Inflater();
  while (!inflater.ended) {
    const bytes = await input.borrow(INPUT_BYTES);
    let flaw: string | undefined;
    try {
      inflater.step(bytes);
    } catch (error) {
      if (!(error instanceof Flaw)) throw error;
      flaw = error.message;
    }
    input.offset += inflater.position >> 3;
    if (inflater.piece.length > 0) yield inflater.piece;
    if (inflater.position > 8 * bytes.length) throw input.cut();
    if (flaw) throw input.damage(flaw);
  }
}
