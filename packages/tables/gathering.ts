import type { GroupBy } from "./grouping.ts";
import { type RecordLayout, Records, type RecordSink } from "./records.ts";

const HELD_GROUPS = 4096;

/** Texts that seldom come again, as in a DNS tunnel, would only fill the heap. So many are then passed straight on. */
const PASSED_RECORDS = 64 * HELD_GROUPS;

/**
 * Merges records whose key is a small number and a text, before they go to a sink. Looking a string up costs far less
 * than putting it into a record, and most texts come again soon.
 */
export class Gathering {
  /** The numbers of the next record, which the caller fills. */
  readonly numbers: Float64Array;
  readonly #merge: GroupBy["merge"];
  readonly #sink: RecordSink;
  readonly #record: Records;
  readonly #held: Float64Array;
  /** By the number of a key and its text, the place of its group in `#held`. */
  #places: Map<string, number>[] = [];
  #end = 0;
  /** Since the last flush. */
  #mergedCount = 0;
  #leftToPass = 0;

  constructor(layout: RecordLayout, { merge }: Pick<GroupBy, "merge">, sink: RecordSink) {
    this.numbers = new Float64Array(layout.width);
    this.#merge = merge;
    this.#sink = sink;
    this.#record = new Records(layout, 1);
    this.#held = new Float64Array(HELD_GROUPS * layout.width);
  }

  add(number: number, text: string): void {
    if (this.#leftToPass-- > 0) return this.#pass(text, this.numbers, 0);
    const places = this.#places[number] ??= new Map(), place = places.get(text);
    if (place !== undefined) {
      this.#mergedCount++;
      return this.#merge(this.#held, place, this.numbers, 0);
    }
    places.set(text, this.#end);
    for (let column = 0; column < this.numbers.length; column++) this.#held[this.#end++] = this.numbers[column]!;
    if (this.#end < this.#held.length) return;
    this.#leftToPass = this.#mergedCount < 2 * HELD_GROUPS ? PASSED_RECORDS : 0;
    this.flush();
  }

  /** Passes on all that it holds. Call it after the last record. */
  flush(): void {
    this.#places.forEach((places) => places.forEach((place, text) => this.#pass(text, this.#held, place)));
    this.#places = [];
    this.#end = this.#mergedCount = 0;
  }

  #pass(text: string, numbers: Float64Array, at: number): void {
    const record = this.#record;
    for (let column = 0; column < this.numbers.length; column++) record.numbers[column] = numbers[at + column]!;
    record.setText(text);
    this.#sink.add(record, 0);
  }
}
