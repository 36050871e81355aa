import { Key } from "@capseek/dissect";

/** A row is a key and then its totals, which are doubles. This is the place of the first total, counted in doubles. */
export const FIRST_TOTAL = Key.WORDS / 2;

const FETCHED_ROWS = 64;

/** Rows of one width, side by side in one buffer. Millions of objects would take ten times the memory. */
export class Rows {
  /** The length of a row in doubles. A row's place, `at`, counts in doubles too. */
  readonly width: number;
  readonly numbers: Float64Array;
  readonly words: Int32Array;
  readonly #longs: BigInt64Array;
  /** The place after the last row. */
  end = 0;

  constructor(width: number, capacity: number) {
    this.width = width;
    this.numbers = new Float64Array(width * capacity);
    this.words = new Int32Array(this.numbers.buffer);
    this.#longs = new BigInt64Array(this.numbers.buffer);
  }

  get full(): boolean {
    return this.end === this.numbers.length;
  }

  /** The rows as they are stored in a file. */
  get bytes(): Uint8Array {
    return new Uint8Array(this.numbers.buffer, 0, this.end * 8);
  }

  /** Adds a copy of a row. It goes as integers, since the bits of a key may not survive as a double. */
  push(from: Rows, at: number): void {
    const longs = this.#longs, source = from.#longs, start = this.end, offset = at - start;
    const stop = this.end += this.width;
    for (let place = start; place < stop; place++) longs[place] = source[place + offset]!;
  }

  /** Adds copies of the rows at these places. */
  gather(from: Rows, places: Int32Array): void {
    const { words } = this, source = from.words, length = this.width * 2;
    for (let first = 0; first < places.length; first += FETCHED_ROWS) {
      const end = Math.min(places.length, first + FETCHED_ROWS);
      // Copying a word from each end of many rows first lets the CPU wait for all their cache lines at once.
      for (let row = first, to = this.end * 2; row < end; row++, to += length) {
        words[to] = source[places[row]! * 2]!;
        words[to + length - 1] = source[places[row]! * 2 + length - 1]!;
      }
      for (let row = first; row < end; row++) this.push(from, places[row]!);
    }
  }

  /** Sets the key of the first row. */
  setKey(from: Int32Array): void {
    for (let word = 0; word < Key.WORDS; word++) this.words[word] = from[word]!;
  }

  /** A copy of a row's key, valid until the next call. */
  keyAt(at: number): Int32Array {
    for (let word = 0; word < Key.WORDS; word++) key[word] = this.words[at * 2 + word]!;
    return key;
  }
}

const key = new Int32Array(Key.WORDS);

/** Is awaited between steps of long work. It gives the event loop a turn when one is due, and throws to stop the work. */
export type Pause = () => Promise<void>;
