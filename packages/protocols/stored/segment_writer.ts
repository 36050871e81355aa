import { concat } from "@capseek/codec";
import { addressWords, Key } from "@capseek/dissect";
import type { PackedSegment } from "@capseek/reader/parts";
import { clearSpan, Records, widenSpan } from "@capseek/tables";
import { filterOf } from "../bloom_filter.ts";
import { domainsOf } from "../domains.ts";
import { EARLIEST, FIRST, ID, LATEST, REACH, Row, type RowKind } from "../rows/row.ts";
import { packColumns } from "./columns.ts";
import { hashOfAddress, hashOfTerm, packArray, SEGMENT_ROWS, type SegmentFacts, strideOf } from "./segment.ts";

/** A segment also ends once its distinct texts have so many characters. */
const MOST_CHARACTERS = 2 ** 21;

/** So many final rows get a segment of their own, which then never has to be corrected for superseded rows. */
const MANY_ROWS = 1024;

/** Packs rows of one kind into segments. */
export class SegmentWriter {
  /** How many bytes the segments take that have not been taken. */
  heldBytes = 0;
  readonly #kind: RowKind;
  readonly #records: Records;
  readonly #dictionaries: Map<string, number>[];
  #segments: PackedSegment[] = [];
  #count = 0;
  #characters = 0;
  #provisionalFrom = Infinity;

  constructor(kind: RowKind) {
    this.#kind = kind;
    this.#records = new Records({ width: strideOf(kind) }, SEGMENT_ROWS);
    this.#dictionaries = Array.from({ length: kind.textCount }, () => new Map());
  }

  add(row: Row): void {
    const records = this.#records, dictionaries = this.#dictionaries;
    records.push(row.records, row.at);
    for (let field = 0; field < dictionaries.length; field++) {
      const text = row.text(field), dictionary = dictionaries[field]!;
      let place = text === "" ? 0 : dictionary.get(text);
      if (place === undefined) {
        dictionary.set(text, place = dictionary.size + 1);
        this.#characters += text.length;
      }
      records.numbers[records.end++] = place;
    }
    if (++this.#count === SEGMENT_ROWS || this.#characters > MOST_CHARACTERS) this.#seal();
  }

  /** The rows from now on are provisional. */
  beginProvisional(): void {
    if (this.#count >= MANY_ROWS) this.#seal();
    this.#provisionalFrom = this.#count;
  }

  /** Gives up its segments, and starts afresh. */
  take(): PackedSegment[] {
    if (this.#count > 0) this.#seal();
    this.heldBytes = 0;
    this.#provisionalFrom = Infinity;
    return this.#segments.splice(0);
  }

  #seal(): void {
    const texts = [...this.#dictionaries.map((it) => [...it.keys()]), this.#provisionalSums()].map(packArray);
    const segment = {
      json: JSON.stringify({ ...this.#facts(), textLengths: texts.map(({ length }) => length) }),
      filter: filterOf(this.#hashes()),
      numbers: packColumns(this.#records, this.#count),
      texts: concat(texts),
    };
    this.#segments.push(segment);
    this.heldBytes += segment.filter.length + segment.numbers.length + segment.texts.length;
    this.#dictionaries.forEach((dictionary) => dictionary.clear());
    this.#count = this.#characters = this.#records.end = 0;
    if (this.#provisionalFrom !== Infinity) this.#provisionalFrom = 0;
  }

  #facts(): Omit<SegmentFacts, "textLengths"> {
    const { width, hasSpan, summedFrom = width } = this.#kind, { numbers, end, layout } = this.#records;
    const packets: [number, number] = [Infinity, 0], ids: [number, number] = [Infinity, 0];
    const span = new Float64Array(4), own = new Float64Array(4), sums = new Array(width - summedFrom).fill(0);
    clearSpan(span, 0);
    for (let at = 0; at < end; at += layout.width) {
      const first = numbers[at + FIRST]!, id = numbers[at + ID]!, latest = at + (hasSpan ? LATEST : EARLIEST);
      packets[0] = Math.min(packets[0], first);
      packets[1] = Math.max(packets[1], first + numbers[at + REACH]!);
      ids[0] = Math.min(ids[0], id);
      ids[1] = Math.max(ids[1], id);
      for (let column = summedFrom; column < width; column++) sums[column - summedFrom] += numbers[at + column];
      for (let half = 0; half < 2; half++) {
        own[half] = numbers[at + EARLIEST + half]!;
        own[2 + half] = numbers[latest + half]!;
      }
      if (Number.isFinite(own[0]! + own[2]!)) widenSpan(span, 0, own, 0);
    }
    const count = this.#count, times = Number.isFinite(span[0]) ? [...span] : null;
    return { count, provisionalFrom: Math.min(count, this.#provisionalFrom), packets, ids, times, sums };
  }

  #provisionalSums(): number[] {
    const { width, summedFrom = width } = this.#kind, { numbers, end, layout } = this.#records, list: number[] = [];
    for (let at = this.#provisionalFrom * layout.width; at < end; at += layout.width) {
      let column = summedFrom;
      while (column < width && numbers[at + column] === 0) column++;
      if (column < width) list.push(numbers[at + ID]!, ...numbers.subarray(at + summedFrom, at + width));
    }
    return list;
  }

  #hashes(): Set<number> {
    const hashes = new Set<number>(), row = new Row(this.#kind, this.#records);
    for (const text of this.#kind.terms.flatMap((field) => [...this.#dictionaries[field]!.keys()])) {
      for (const line of text.split("\n")) for (const domain of domainsOf(line)) hashes.add(hashOfTerm(domain));
    }
    for (; row.at < this.#records.end; row.at += this.#records.layout.width) {
      const { key } = row, length = addressWords(key);
      hashes.add(hashOfAddress(key, Key.SOURCE, length)).add(hashOfAddress(key, Key.DESTINATION, length));
    }
    return hashes;
  }
}
