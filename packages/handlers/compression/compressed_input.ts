import { copyOf } from "@capseek/codec";
import type { Source } from "../source/source.ts";
import type { Ending } from "./ending.ts";

/** The compressed data ends early, is damaged, or has something else after it. What was decoded before that stands. */
export class BrokenStream extends Error {
  readonly ending: Ending;

  constructor(ending: Ending) {
    super(ending.problem);
    this.ending = ending;
  }
}

/** Reading ahead starts small, since a pass may want only a file's header, and doubles up to the larger size. */
const [MIN_AHEAD, MAX_AHEAD] = [4096, 262_144];

/** The number that these bytes spell, lowest first. */
export function littleEndian(bytes: Uint8Array): number {
  return bytes.reduceRight((value, byte) => value * 256 + byte, 0);
}

/** Compressed bytes, taken in order. */
export class CompressedInput {
  offset = 0;
  readonly #source: Source;
  #buffer = new Uint8Array(0);
  /** The offsets of the bytes that `borrow` has read into the buffer. */
  #start = 0;
  #end = 0;
  #ahead = MIN_AHEAD;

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
    const bytes = await this.peek(length, length);
    this.offset += bytes.length;
    return bytes;
  }

  /** A little-endian number of up to four bytes. */
  async number(length: number): Promise<number> {
    return littleEndian(await this.take(length));
  }

  /** Takes the next bytes only if `matches` accepts them as a little-endian number of this length. */
  async accept(length: number, matches: (value: number) => boolean): Promise<boolean> {
    const bytes = await this.peek(length, length);
    const accepted = bytes.length === length && matches(littleEndian(bytes));
    if (accepted) this.offset += length;
    return accepted;
  }

  /** Whatever has arrived, up to `length` bytes, without taking it. Fewer than `atLeast` means the end. */
  async peek(length: number, atLeast = 1): Promise<Uint8Array> {
    const held = this.#held(length);
    return held ? copyOf(held) : await this.peekInto(new Uint8Array(length), atLeast);
  }

  /** As `peek`, into the caller's buffer. */
  async peekInto(buffer: Uint8Array, atLeast = 1): Promise<Uint8Array> {
    return buffer.subarray(0, await this.#source.read(buffer, this.offset, atLeast));
  }

  /**
   * The next `length` bytes, or fewer at the end, without taking or copying them: the next call overwrites them. It
   * reads ahead, but never waits for more than `length`.
   */
  async borrow(length: number): Promise<Uint8Array> {
    const held = this.#held(length);
    if (held) return held;
    const size = length + this.#ahead;
    this.#ahead = Math.min(2 * this.#ahead, MAX_AHEAD);
    if (this.#buffer.length < size) this.#buffer = new Uint8Array(Math.max(size, 2 * this.#buffer.length));
    this.#start = this.#end = this.offset;
    const count = await this.#source.read(this.#buffer.subarray(0, size), this.offset, length);
    this.#end += count;
    return this.#buffer.subarray(0, Math.min(count, length));
  }

  #held(length: number): Uint8Array | undefined {
    const at = this.offset - this.#start;
    return at >= 0 && this.offset + length <= this.#end ? this.#buffer.subarray(at, at + length) : undefined;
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
    this.compare(await this.number(4), checksum, what);
  }

  /** Throws unless a checksum that has been taken is this one. */
  compare(stated: number, checksum: number, what: string): void {
    if (stated === checksum >>> 0) return;
    throw this.damage(`${what} does not match, so packets before this may be wrong too`);
  }

  cut(): BrokenStream {
    return new BrokenStream({ cut: true, problem: "the compressed data is incomplete" });
  }

  damage(flaw: string, offset = this.offset): BrokenStream {
    return new BrokenStream({
      cut: false,
      problem: `the compressed data is damaged near its byte ${offset} (${flaw})`,
    });
  }
}
