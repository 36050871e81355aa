import type { Network } from "@capseek/flows/internal";
import type { PacketSet } from "@capseek/reader";
import type { SegmentHeader } from "@capseek/reader/parts";
import { Records } from "@capseek/tables";
import { mayHave } from "../bloom_filter.ts";
import { Row, type RowKind } from "../rows/row.ts";
import type { RowWindow } from "../rows/time_window.ts";
import type { SegmentTests } from "../rows/wanted.ts";
import { ColumnReader } from "./columns.ts";
import { hashOfAddress, hashOfTerm, SEGMENT_ROWS, type SegmentFacts, strideOf, unpackArray } from "./segment.ts";

/** A segment, as far as its header tells. */
export class StoredSegment implements SegmentTests {
  readonly kind: RowKind;
  readonly header: SegmentHeader;
  readonly facts: SegmentFacts;
  readonly mayHavePartial: () => boolean;

  constructor(kind: RowKind, header: SegmentHeader, hasPartial: (segment: StoredSegment) => boolean) {
    this.mayHavePartial = () => hasPartial(this);
    this.kind = kind;
    this.header = header;
    this.facts = JSON.parse(header.json);
  }

  /** The sums of its rows, at the places of their columns, without the provisional rows of some conversations. */
  sums(superseded?: { ids: PacketSet; texts: Uint8Array }): Float64Array {
    const { width, textCount, summedFrom = width } = this.kind, sums = new Float64Array(width);
    const list = superseded ? unpackArray<number>(superseded.texts, this.facts, textCount) : [];
    sums.set(this.facts.sums, summedFrom);
    for (let at = 0; at < list.length; at += 1 + width - summedFrom) {
      if (!superseded!.ids.has(list[at]!)) continue;
      for (let column = summedFrom; column < width; column++) sums[column]! -= list[at + 1 + column - summedFrom]!;
    }
    return sums;
  }

  mayHaveTerm(term: string): boolean {
    return mayHave(this.header.filter, hashOfTerm(term));
  }

  mayHaveHost({ words, masks }: Network): boolean {
    return masks.at(-1) !== -1 || mayHave(this.header.filter, hashOfAddress(words, 0, words.length));
  }

  mayHaveAny(ids: PacketSet): boolean {
    return ids.hasAny(...this.facts.ids);
  }

  mayOverlap(window: RowWindow): boolean {
    const { times } = this.facts;
    if (!window.isGiven || !times) return !window.isGiven;
    return window.afterStart(times[2]!, times[3]!) >= 0 && window.afterEnd(times[0]!, times[1]!) < 0;
  }
}

/** A window onto the rows of one segment after another. A dictionary is read when its first text is asked for. */
export class StoredRow extends Row {
  readonly columns: ColumnReader;
  #dictionaries: (string[] | undefined)[] = [];
  #readDictionary: (field: number) => string[] = () => [];

  constructor(kind: RowKind) {
    super(kind, new Records({ width: strideOf(kind) }, SEGMENT_ROWS));
    this.columns = new ColumnReader(this.records);
  }

  load(facts: SegmentFacts, numbers: Uint8Array, readTexts: () => Uint8Array): void {
    let texts: Uint8Array | undefined;
    this.columns.unpack(numbers, facts.count);
    this.#dictionaries = [];
    this.#readDictionary = (field) => unpackArray(texts ??= readTexts(), facts, field);
  }

  override text(field: number): string {
    const place = this.get(this.kind.width + field);
    return place === 0 ? "" : (this.#dictionaries[field] ??= this.#readDictionary(field))[place - 1]!;
  }
}
