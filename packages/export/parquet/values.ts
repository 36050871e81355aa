/**
 * The values of one column in one row group, without the nulls. They are written plain or with a dictionary, since
 * several common readers lack Parquet's delta encodings.
 */

export type Library = typeof import("./library.ts");
export type Bytes = InstanceType<Library["ByteWriter"]>;

/** What the pages and the statistics must say about encoded values. */
export interface Encoded {
  readonly encoding: "PLAIN" | "RLE_DICTIONARY";
  readonly min: number | bigint | boolean | Uint8Array;
  readonly max: number | bigint | boolean | Uint8Array;
  readonly dictionary?: { readonly bytes: Uint8Array; readonly count: number };
}

/** Collects values of one type. */
export interface Values<Value = never> {
  /** About how much memory they take beyond their array. */
  readonly extraBytes: number;
  set(at: number, value: Value): void;
  /** Writes the first `count`, at least one, and forgets them. */
  encode(library: Library, count: number, into: Bytes): Encoded;
}

/** Statistics keep this many bytes of a text. */
export const STATISTIC_BYTES = 128;

/** Arrays start small, since a folder may get thousands of small parts. */
export const FIRST_CAPACITY = 1024;

/** A copy with twice the room. */
export function doubled<Cells extends { length: number; set(cells: Cells): void }>(cells: Cells): Cells {
  const larger = new (cells.constructor as new (length: number) => Cells)(2 * cells.length);
  larger.set(cells);
  return larger;
}

/** Writes a data page's indexes into a dictionary of `size` entries. */
function writeIndexes({ writeRleBitPackedHybrid }: Library, indexes: Int32Array, size: number, into: Bytes): void {
  const bitWidth = Math.max(1, 32 - Math.clz32(size - 1));
  into.appendUint8(bitWidth);
  writeRleBitPackedHybrid(into, indexes, bitWidth);
}

/** Integers within this range, such as ports and lengths, find their dictionary entries in an array. */
const DICTIONARY_RANGE = 65_536;

/** The distinct values and each value's index among them; `undefined` if they are far apart or mostly differ. */
function dictionaryOf(values: Float64Array, min: number, max: number) {
  if (max - min >= DICTIONARY_RANGE) return undefined;
  const known = new Int32Array(max - min + 1).fill(-1);
  const indexes = new Int32Array(values.length);
  const entries: number[] = [];
  for (let at = 0; at < values.length; at++) {
    const key = values[at]! - min | 0;
    if (known[key]! < 0) known[key] = entries.push(values[at]!) - 1;
    indexes[at] = known[key]!;
  }
  return entries.length > values.length / 2 ? undefined : { entries: Float64Array.from(entries), indexes };
}

/** Numbers that are safe integers. */
export class Integers implements Values<number> {
  readonly extraBytes = 0;
  #values = new Float64Array(FIRST_CAPACITY);
  readonly #type: "INT32" | "INT64";

  constructor(type: "INT32" | "INT64") {
    this.#type = type;
  }

  set(at: number, value: number): void {
    if (at === this.#values.length) this.#values = doubled(this.#values);
    this.#values[at] = value;
  }

  encode(library: Library, count: number, into: Bytes): Encoded {
    const values = this.#values.subarray(0, count);
    let min = Infinity, max = -Infinity;
    for (let at = 0; at < count; at++) {
      if (values[at]! < min) min = values[at]!;
      if (values[at]! > max) max = values[at]!;
    }
    const dictionary = dictionaryOf(values, min, max);
    if (!dictionary) {
      into.appendBytes(this.#plain(values));
      return { encoding: "PLAIN", min, max };
    }
    const { entries, indexes } = dictionary;
    writeIndexes(library, indexes, entries.length, into);
    return { encoding: "RLE_DICTIONARY", min, max, dictionary: { bytes: this.#plain(entries), count: entries.length } };
  }

  /** A 64-bit value is written in halves, which is much faster than making a bigint of it. */
  #plain(values: Float64Array): Uint8Array {
    const width = this.#type === "INT32" ? 4 : 8;
    const view = new DataView(new ArrayBuffer(width * values.length));
    for (let at = 0; at < values.length; at++) {
      view.setInt32(width * at, values[at]! | 0, true);
      if (width === 8) view.setInt32(width * at + 4, Math.floor(values[at]! / 2 ** 32), true);
    }
    return new Uint8Array(view.buffer);
  }
}

/** Booleans, given as 0 and 1. */
export class Flags implements Values<number> {
  readonly extraBytes = 0;
  #values = new Uint8Array(FIRST_CAPACITY);

  set(at: number, value: number): void {
    if (at === this.#values.length) this.#values = doubled(this.#values);
    this.#values[at] = value;
  }

  encode(_: Library, count: number, into: Bytes): Encoded {
    const values = this.#values.subarray(0, count), bits = new Uint8Array(count + 7 >> 3);
    values.forEach((value, at) => bits[at >> 3]! |= value << (at & 7));
    into.appendBytes(bits);
    return { encoding: "PLAIN", min: !values.includes(0), max: values.includes(1) };
  }
}

/** Bigints that fit 64 bits. */
export class WideIntegers implements Values<bigint> {
  readonly extraBytes = 0;
  #values = new BigInt64Array(FIRST_CAPACITY);

  set(at: number, value: bigint): void {
    if (at === this.#values.length) this.#values = doubled(this.#values);
    this.#values[at] = value;
  }

  encode(_: Library, count: number, into: Bytes): Encoded {
    const values = this.#values.subarray(0, count);
    let least = 0, greatest = 0;
    for (let at = 1; at < count; at++) {
      if (values[at]! < values[least]!) least = at;
      if (values[at]! > values[greatest]!) greatest = at;
    }
    const view = new DataView(new ArrayBuffer(values.byteLength));
    for (let at = 0; at < count; at++) view.setBigInt64(8 * at, values[at]!, true);
    into.appendBytes(new Uint8Array(view.buffer));
    return { encoding: "PLAIN", min: values[least]!, max: values[greatest]! };
  }
}

/** What a string and its place in a map take, besides its characters. */
const ENTRY_BYTES = 64;

/** Text, as indexes into a dictionary. */
export class Texts implements Values<string> {
  extraBytes = 0;
  #indexes = new Int32Array(FIRST_CAPACITY);
  readonly #dictionary = new Map<string, number>();

  set(at: number, value: string): void {
    let index = this.#dictionary.get(value);
    if (index === undefined) {
      this.#dictionary.set(value, index = this.#dictionary.size);
      this.extraBytes += ENTRY_BYTES + 2 * value.length;
    }
    if (at === this.#indexes.length) this.#indexes = doubled(this.#indexes);
    this.#indexes[at] = index;
  }

  encode(library: Library, count: number, into: Bytes): Encoded {
    const { size } = this.#dictionary;
    writeIndexes(library, this.#indexes.subarray(0, count), size, into);

    // One buffer takes all the texts, since an array for each would leave many times their size in garbage.
    // A character counts as two bytes in `extraBytes`, and takes at most three.
    const page = new Uint8Array(this.extraBytes * 1.5), view = new DataView(page.buffer), encoder = new TextEncoder();
    let used = 0, min: Uint8Array | undefined, max: Uint8Array | undefined;
    for (const text of this.#dictionary.keys()) {
      const { written } = encoder.encodeInto(text, page.subarray(used + 4));
      view.setUint32(used, written, true);
      const bytes = page.subarray(used + 4, used += 4 + written);
      if (!min || precedes(bytes, min)) min = bytes;
      if (!max || precedes(max, bytes)) max = bytes;
    }
    this.#dictionary.clear();
    this.extraBytes = 0;
    // These stay in memory until the footer, whose writer shortens them properly if they are over the length.
    [min, max] = [min!.slice(0, 2 * STATISTIC_BYTES), max!.slice(0, 2 * STATISTIC_BYTES)];
    return { encoding: "RLE_DICTIONARY", min, max, dictionary: { bytes: page.subarray(0, used), count: size } };
  }
}

/** Parquet orders text by its bytes, which differs from how JavaScript orders strings. */
function precedes(a: Uint8Array, b: Uint8Array): boolean {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  return (a[at] ?? -1) < (b[at] ?? -1);
}
