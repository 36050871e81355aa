import { Gathering, type GroupBy, Grouping, type Pause } from "@capseek/tables";
import { LONGEST_NAME_BYTES } from "../analyzers/message.ts";

/** Something that was counted. */
export interface Tally {
  /** What it is, such as an address or a name. */
  readonly key: string;
  /** How often it was seen. */
  readonly count: number;
  /** The bytes that go with it, where there are any. */
  readonly bytes: number;
}

const [LIST, COUNT, BYTES] = [0, 1, 2];
const LAYOUT = { width: 3, textBytes: LONGEST_NAME_BYTES + 64, usualTextBytes: 24 };

const BY_LIST_AND_KEY: GroupBy = {
  hash: (records, at, seed) => records.hashText(at, seed + records.numbers[at + LIST]! | 0),
  compare: (a, aAt, b, bAt) => a.numbers[aAt + LIST]! - b.numbers[bAt + LIST]! || a.compareText(aAt, b, bAt),
  merge(into, at, from, fromAt) {
    into[at + COUNT]! += from[fromAt + COUNT]!;
    into[at + BYTES]! += from[fromAt + BYTES]!;
  },
};

/** Counts keys in some lists, exactly and in bounded memory. */
export class Tallies<List extends string> {
  readonly #lists: readonly List[];
  readonly #groups = new Grouping(LAYOUT, BY_LIST_AND_KEY);
  readonly #recent = new Gathering(LAYOUT, BY_LIST_AND_KEY, this.#groups);

  constructor(lists: readonly List[]) {
    this.#lists = lists;
  }

  add(list: List, key: string, bytes = 0): void {
    const { numbers } = this.#recent, place = numbers[LIST] = this.#lists.indexOf(list);
    numbers[COUNT] = 1;
    numbers[BYTES] = bytes;
    this.#recent.add(place, key);
  }

  /** The first so many of each list, by bytes and then by count. `visit` sees all. Nothing may be added afterwards. */
  async top(length: number, pause: Pause, visit?: (list: List, tally: Tally) => void): Promise<Record<List, Tally[]>> {
    const tops = Object.fromEntries(this.#lists.map((list) => [list, [] as Tally[]])) as Record<List, Tally[]>;
    const order = (a: Tally, b: Tally): number => b.bytes - a.bytes || b.count - a.count || (a.key < b.key ? -1 : 1);
    this.#recent.flush();
    await this.#groups.drain((records) => {
      for (let at = 0; at < records.end; at += records.lengthAt(at)) {
        const { numbers } = records, list = this.#lists[numbers[at + LIST]!]!, top = tops[list];
        const tally = { key: records.textAt(at), count: numbers[at + COUNT]!, bytes: numbers[at + BYTES]! };
        visit?.(list, tally);
        if (top.length === length && order(tally, top.at(-1)!) > 0) continue;
        top.push(tally);
        top.sort(order).splice(length);
      }
    }, pause);
    return tops;
  }

  close(): void {
    this.#groups.close();
  }
}
