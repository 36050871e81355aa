/**
 * A _segment_ is some thousands of stored rows of one kind. Its numbers are packed by columns, and have a further column
 * for each text, which gives a place in that text's dictionary. A dictionary is an array in JSON, deflated.
 * One more array follows those, with the ID and the summed columns of each provisional row in which any is not zero.
 */
import process from "node:process";
import { checksum } from "@capseek/index";
import type { RowKind } from "../rows/row.ts";

export const SEGMENT_ROWS = 8192;

/** What tells whether a segment is worth reading. A range has the least and the greatest value. */
export interface SegmentFacts {
  readonly count: number;
  /** The rows from this one on were made as if no packet followed, and a later part may supersede them. */
  readonly provisionalFrom: number;
  /** From the first packet of any row to the last. */
  readonly packets: readonly [number, number];
  readonly ids: readonly [number, number];
  /** As a record has a span; `null` if no row has a time. */
  readonly times: readonly number[] | null;
  /** Those of the columns from its kind's `summedFrom` on. */
  readonly sums: readonly number[];
  /** How many bytes each of those arrays takes. */
  readonly textLengths: readonly number[];
}

/** How many doubles a row takes in a segment. */
export function strideOf({ width, textCount }: RowKind): number {
  return width + textCount;
}

/** A segment's Bloom filter has these hashes of its rows' terms and addresses. */
export function hashOfTerm(term: string): number {
  return checksum(0, term.toLowerCase());
}

export function hashOfAddress(words: ArrayLike<number>, start: number, length: number): number {
  let hash = length;
  for (let word = 0; word < length; word++) hash = checksum(hash, words[start + word]);
  return hash;
}

/** An array as a segment's texts have it. */
export function packArray(values: readonly unknown[]): Uint8Array {
  return values.length === 0 ? new Uint8Array(0) : deflate(new TextEncoder().encode(JSON.stringify(values)));
}

export function unpackArray<Value>(texts: Uint8Array, { textLengths }: SegmentFacts, place: number): Value[] {
  const start = textLengths.slice(0, place).reduce((sum, length) => sum + length, 0);
  const bytes = texts.subarray(start, start + textLengths[place]!);
  return bytes.length === 0 ? [] : JSON.parse(new TextDecoder().decode(inflate(bytes)));
}

export function deflate(bytes: Uint8Array): Uint8Array {
  // The result is a view of 16 KiB or more, which it would keep alive.
  return new Uint8Array(process.getBuiltinModule("node:zlib").deflateRawSync(bytes, { level: 1 }));
}

export function inflate(bytes: Uint8Array): Uint8Array {
  return process.getBuiltinModule("node:zlib").inflateRawSync(bytes);
}
