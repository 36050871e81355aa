import type { GroupBy } from "./grouping.ts";
import { type RecordLayout, Records, type RecordSink } from "./records.ts";

const HELD_GROUPS = 4096;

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

  constructor(layout: RecordLayout, { merge }: Pick<GroupBy, "merge">, sink: RecordSink) {
    this.numbers = new Float64Array(layout.width);
    this.#merge = merge;
    this.#sink = sink;
    this.#record = new Records(layout, 1);
    this.#held = new Float64Array(HELD_GROUPS * layout.width);
  }

  add(number: number, text: string): void {
    const places = this.#places[number] ??= new Map(), place = places.get(text);
    if (place !== undefined) return this.#merge(this.#held, place, this.numbers, 0);
    places.set(text, this.#end);
    for (let column = 0; column < this.numbers.length; column++) this.#held[this.#end++] = this.numbers[column]!;
    if (this.#end === this.#held.length) this.flush();
  }

  /** Passes on all that it holds. Call it after the last record. */
  flush(): void {
    const record = this.#record;
    this.#places.forEach((places) => {
      for (const [text, place] of places) {
        for (let column = 0; column < this.numbers.length; column++) {
          record.numbers[column] = this.#held[place + column]!;
        }
        record.setText(text);
        this.#sink.add(record, 0);
      }
    });
    this.#places = [];
    this.#end = 0;
  }
}
