import { viewOf } from "@capseek/codec";
import { readBytes, type Source } from "../source.ts";

/** The compressed data ends early, or is damaged. What was decoded before that stands. */
export class BrokenStream extends Error {
  readonly cut: boolean;

  constructor(problem: string, cut = false) {
    super(problem);
    this.cut = cut;
  }
}

/** Compressed bytes, taken in order. */
export class CompressedInput {
  offset = 0;
  readonly #source: Source;

  constructor(source: Source) {
    this.#source = source;
  }

  /** Exactly `length` bytes. */
  async take(length: number): Promise<Uint8Array> {
    const bytes = await this.takeUpTo(length);
    if (bytes.length < length) throw this.cut();
    return bytes;
  }

  /** `length` bytes, or fewer at the end. */
  async takeUpTo(length: number): Promise<Uint8Array> {
    const bytes = await readBytes(this.#source, this.offset, length);
    this.offset += bytes.length;
    return bytes;
  }

  /** A little-endian number of up to four bytes. */
  async number(length: number): Promise<number> {
    return (await this.take(length)).reduceRight((value, byte) => value * 256 + byte, 0);
  }

  /** Whatever has arrived, up to `length` bytes, without taking it. Empty at the end. */
  async peek(length: number): Promise<Uint8Array> {
    const buffer = new Uint8Array(length);
    return buffer.subarray(0, await this.#source.read(buffer, this.offset, 1));
  }

  /** Passes over bytes, which must be there. */
  async skip(length: number): Promise<void> {
    if (length === 0) return;
    this.offset += length - 1;
    await this.take(1);
  }

  /** Passes over zeros, which tapes and preallocation leave between and after members. False at the end. */
  async skipPadding(): Promise<boolean> {
    for (let length = 16, bytes; (bytes = await this.peek(length)).length > 0; length = 65_536) {
      const first = bytes.findIndex((byte) => byte !== 0);
      this.offset += first < 0 ? bytes.length : first;
      if (first >= 0) return true;
    }
    return false;
  }

  /** Throws unless the next four bytes are this checksum. */
  async expect(checksum: number, what: string): Promise<void> {
    if (viewOf(await this.take(4)).getUint32(0, true) === checksum >>> 0) return;
    throw this.damage(`${what} does not match, so packets before this may be wrong too`);
  }

  cut(): BrokenStream {
    return new BrokenStream("the compressed data is incomplete", true);
  }

  damage(problem: string): BrokenStream {
    return new BrokenStream(`the compressed data is damaged near its byte ${this.offset} (${problem})`);
  }
}
