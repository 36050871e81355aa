/**
 * Packs the numbers of some rows column by column. The bytes begin with two doubles for each column: a base, and how many
 * bytes each of its values takes. The columns follow, each padded to a multiple of eight bytes. With 1, 2 or 4 bytes, a
 * value is what must be added to the base; with 8 it is a double; and with none it is the base. All is little-endian.
 * A key counts as ten columns, one for each of its words.
 */
import { concat } from "@capseek/codec";
import { Key } from "@capseek/dissect";
import type { Records } from "@capseek/tables";

const ARRAYS = { 1: Uint8Array, 2: Uint16Array, 4: Uint32Array, 8: Float64Array };
type Size = keyof typeof ARRAYS;

/** The values of a column are every `step`th in `values`, from `start` on. */
interface Column {
  readonly values: Int32Array | Float64Array;
  readonly start: number;
  readonly step: number;
}

function columnsOf({ words, numbers, layout: { width } }: Records): Column[] {
  return Array.from(
    { length: width + Key.WORDS / 2 },
    (_, at) =>
      at < Key.WORDS
        ? { values: words, start: at, step: 2 * width }
        : { values: numbers, start: at - Key.WORDS / 2, step: width },
  );
}

const padded = (length: number): number => length + 7 & ~7;

function packColumn({ values, start, step }: Column, count: number): { base: number; size: number; bytes: Uint8Array } {
  let least = Infinity, most = -Infinity, isWhole = true;
  for (let at = start, end = start + count * step; at < end; at += step) {
    const value = values[at]!;
    if (value < least) least = value;
    if (value > most) most = value;
    isWhole &&= Number.isSafeInteger(value);
  }
  if (least === most) return { base: least, size: 0, bytes: new Uint8Array(0) };
  const size = (isWhole && ([1, 2, 4] as const).find((size) => most - least < 256 ** size)) || 8;
  const base = size === 8 ? 0 : least,
    buffer = new ArrayBuffer(padded(count * size)),
    packed = new ARRAYS[size](buffer);
  for (let row = 0; row < count; row++) packed[row] = values[start + row * step]! - base;
  return { base, size, bytes: new Uint8Array(buffer) };
}

/** Packs the first so many records, which have no text. */
export function packColumns(records: Records, count: number): Uint8Array {
  const columns = columnsOf(records).map((column) => packColumn(column, count));
  const head = Float64Array.from(columns.flatMap(({ base, size }) => [base, size]));
  return concat([new Uint8Array(head.buffer), ...columns.map(({ bytes }) => bytes)]);
}

/** Unpacks segments of one kind into the same records, each over the one before. */
export class ColumnReader {
  readonly #columns: Column[];
  /** For each column, the value that its first so many records have in common. Most columns keep theirs. */
  readonly #filled: ({ value: number; count: number } | undefined)[] = [];
  readonly #scratch: Float64Array;

  constructor(records: Records) {
    this.#columns = columnsOf(records);
    this.#scratch = new Float64Array(records.numbers.length / records.layout.width);
  }

  unpack(given: Uint8Array, count: number): void {
    const { buffer, byteOffset } = given.byteOffset % 8 === 0 ? given : concat([given]);
    const head = new Float64Array(buffer, byteOffset, 2 * this.#columns.length), scratch = this.#scratch;
    let offset = byteOffset + head.byteLength;
    this.#columns.forEach((column, at) => {
      const base = head[2 * at]!, size = head[2 * at + 1] as Size | 0, filled = this.#filled[at];
      if (size === 0 && filled?.value === base && filled.count >= count) return;
      this.#filled[at] = size === 0 ? { value: base, count } : undefined;
      // By way of doubles, one loop serves every size at full speed.
      if (size === 0) scratch.fill(0, 0, count);
      else scratch.set(new ARRAYS[size](buffer as ArrayBuffer, offset, count));
      spread(scratch, base, column, count);
      offset += padded(count * size);
    });
  }

  /** Call when a column of the records has been changed. */
  forget(): void {
    this.#filled.length = 0;
  }
}

function spread(packed: Float64Array, base: number, { values, start, step }: Column, count: number): void {
  for (let row = 0, at = start; row < count; row++, at += step) values[at] = base + packed[row]!;
}
