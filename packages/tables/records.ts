/** The shape of a table's records. */
export interface RecordLayout {
  /** How many doubles a record begins with. */
  readonly width: number;
  /** If it has a text after those, the most bytes that this can take in UTF-8. */
  readonly textBytes?: number;
  /** How many to set aside for each record. Longer texts make a buffer hold fewer records. */
  readonly usualTextBytes?: number;
}

/** Takes copies of records. */
export interface RecordSink {
  add(from: Records, at: number): void;
  /** Takes a record whose text has yet to be made, if its numbers show that the text is not needed. */
  addWithoutText?(from: Records, at: number): boolean;
}

/** Is awaited between steps of long work. It gives the event loop a turn when one is due, and throws to stop the work. */
export type Pause = () => Promise<void>;

const FETCHED_RECORDS = 64;
const SHORT_TEXT = 64;

const encoder = new TextEncoder(), decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/**
 * Records side by side in one buffer. A record's place, `at`, counts in doubles. A text is stored as its length in
 * bytes, and then those bytes, with zeros up to the next double.
 */
export class Records {
  readonly layout: RecordLayout;
  /** The most doubles that one record can take. */
  readonly longest: number;
  readonly numbers: Float64Array;
  readonly words: Int32Array;
  readonly bytes: Uint8Array;
  readonly #longs: BigInt64Array;
  readonly #width: number;
  readonly #hasText: boolean;
  /** The place after the last record. */
  end = 0;

  /** With room for about `capacity` records, and surely for the two that a merge needs if that is 2 or more. */
  constructor(layout: RecordLayout, capacity: number) {
    const { width, textBytes, usualTextBytes = 56 } = this.layout = layout;
    this.#width = width;
    this.#hasText = textBytes !== undefined;
    this.longest = textBytes === undefined ? width : width + 1 + Math.ceil(textBytes / 8);
    const length = this.#hasText ? (width + 1 + usualTextBytes / 8) * capacity + 2 * this.longest : width * capacity;
    this.numbers = new Float64Array(length);
    this.words = new Int32Array(this.numbers.buffer);
    this.bytes = new Uint8Array(this.numbers.buffer);
    this.#longs = new BigInt64Array(this.numbers.buffer);
  }

  /** Whether another record might not fit. */
  get full(): boolean {
    return this.end + this.longest > this.numbers.length;
  }

  /** The records as they are stored in a file. */
  get stored(): Uint8Array {
    return this.bytes.subarray(0, this.end * 8);
  }

  /** How many doubles a record takes. */
  lengthAt(at: number): number {
    return this.#hasText ? this.#width + 1 + (this.numbers[at + this.#width]! + 7 >> 3) : this.#width;
  }

  /** Adds a copy of a record. It goes as integers, since the bits of a key or a text may not survive as a double. */
  push(from: Records, at: number): void {
    const longs = this.#longs, source = from.#longs, start = this.end, offset = at - start;
    const stop = this.end += from.lengthAt(at);
    for (let place = start; place < stop; place++) longs[place] = source[place + offset]!;
  }

  /** Adds copies of the records at these places, until it is full. Returns how many. */
  gather(from: Records, places: Int32Array): number {
    const source = from.words, last = this.#width * 2 - 1;
    let count = 0;
    while (count < places.length && !this.full) {
      const stop = Math.min(places.length, count + FETCHED_RECORDS);
      // Reading a word from each end of many records first lets the CPU wait for all their cache lines at once.
      let bits = 0;
      for (let next = count; next < stop; next++) {
        bits |= source[places[next]! * 2]! | source[places[next]! * 2 + last]!;
      }
      this.words[this.end * 2] = bits;
      while (count < stop && !this.full) this.push(from, places[count++]!);
    }
    return count;
  }

  /** Sets the text of the first record. */
  setText(text: string): void {
    const start = this.textStart(0), { bytes } = this;
    let length = 0;
    // Most texts are short and ASCII, and a call to the encoder costs more than this loop.
    for (; text.length < SHORT_TEXT && length < text.length && text.charCodeAt(length) < 0x80; length++) {
      bytes[start + length] = text.charCodeAt(length);
    }
    if (length < text.length) length = encoder.encodeInto(text, bytes.subarray(start)).written;
    if (length > this.layout.textBytes!) throw new RangeError(`Cannot put a text of ${length} bytes in a record`);
    this.numbers[this.#width] = length;
    for (; length % 8 !== 0; length++) bytes[start + length] = 0;
  }

  /** Where in `bytes` a record's text starts. */
  textStart(at: number): number {
    return (at + this.#width + 1) * 8;
  }

  /** Where in `bytes` a record's text ends. */
  textEnd(at: number): number {
    return this.textStart(at) + (this.numbers[at + this.#width]! | 0);
  }

  textAt(at: number): string {
    return decoder.decode(this.bytes.subarray(this.textStart(at), this.textEnd(at)));
  }

  /** A hash of a record's text. */
  hashText(at: number, seed: number): number {
    let hash = seed;
    for (let word = this.textStart(at) >> 2, end = this.textEnd(at) + 3 >> 2; word < end; word++) {
      hash = Math.imul(hash ^ hash >>> 15 ^ this.words[word]!, 0x9e3779b1);
    }
    return hash ^ hash >>> 16;
  }

  /** Orders a record's text and another's by their bytes. */
  compareText(at: number, other: Records, otherAt: number): number {
    const end = this.textEnd(at), otherEnd = other.textEnd(otherAt);
    let own = this.textStart(at), theirs = other.textStart(otherAt);
    for (; own < end && theirs < otherEnd; own++, theirs++) {
      if (this.bytes[own] !== other.bytes[theirs]) return this.bytes[own]! - other.bytes[theirs]!;
    }
    return end - own - (otherEnd - theirs);
  }
}
