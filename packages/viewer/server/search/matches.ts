import { viewOf } from "@capseek/codec";
import { openScratch } from "@capseek/sql/scratch";
import type { Database, Statement } from "@capseek/index";

/** Some matches: consecutive ones, or with `steps`, each one's 16-bit distance from the first. */
interface Entry {
  readonly position: number;
  readonly first: number;
  readonly count: number;
  readonly steps: Uint8Array | null;
}

/** The numbers of the packets that a search has found, in order. A billion of them go to disk, not to memory. */
export class Matches {
  count = 0;
  /** The highest number; 0 if there is none. */
  last = 0;
  readonly #database: Database;
  readonly #insert: Statement;
  readonly #byPosition: Statement;
  readonly #byNumber: Statement;

  private constructor(database: Database) {
    this.#database = database.defaultSafeIntegers(false);
    database.exec(`PRAGMA cache_size = -2000; BEGIN;
      CREATE TABLE matches (position INTEGER PRIMARY KEY, first INTEGER UNIQUE, count INTEGER, steps BLOB)`);
    this.#insert = database.prepare("INSERT INTO matches VALUES (?, ?, ?, ?)");
    this.#byPosition = database.prepare("SELECT * FROM matches WHERE position <= ? ORDER BY position DESC LIMIT 1");
    this.#byNumber = database.prepare("SELECT * FROM matches WHERE first <= ? ORDER BY first DESC LIMIT 1");
  }

  static async create(): Promise<Matches> {
    return new Matches(await openScratch());
  }

  /** Adds consecutive packets. */
  addRange(first: number, count: number, steps: Uint8Array | null = null): void {
    this.#insert.run(this.count, first, count, steps);
    this.count += count;
    this.last = numberIn({ position: 0, first, count, steps }, count - 1);
  }

  /** Adds packets of one run. */
  add(numbers: readonly number[]): void {
    const [first] = numbers;
    if (first === undefined) return;
    if (numbers.at(-1)! - first + 1 === numbers.length) return this.addRange(first, numbers.length);
    const steps = new Uint8Array(numbers.length * 2);
    const view = viewOf(steps);
    numbers.forEach((number, at) => view.setUint16(at * 2, number - first));
    this.addRange(first, numbers.length, steps);
  }

  /** The numbers at some positions, which count from 0. */
  numbersAt(from: number, count: number): number[] {
    const numbers: number[] = [];
    let entry: Entry | undefined;
    for (let position = from; position < Math.min(from + count, this.count); position++) {
      if (!entry || position === entry.position + entry.count) entry = this.#byPosition.get(position) as Entry;
      numbers.push(numberIn(entry, position - entry.position));
    }
    return numbers;
  }

  /** All of them as ranges; `undefined` if that takes more than `most`. */
  ranges(most: number): { from: number; to: number }[] | undefined {
    const ranges: { from: number; to: number }[] = [];
    for (let position = 0; position < this.count && ranges.length <= most;) {
      const entry = this.#byPosition.get(position) as Entry, length = entry.steps ? 1 : entry.count;
      for (let at = 0; at < entry.count; at += length) {
        const [from, last] = [numberIn(entry, at), ranges.at(-1)];
        if (last?.to === from - 1) last.to += length;
        else ranges.push({ from, to: from + length - 1 });
      }
      position += entry.count;
    }
    return ranges.length <= most ? ranges : undefined;
  }

  /** The position of the first match that has this number or a higher one; `count` if there is none. */
  positionOf(number: number): number {
    const entry = this.#byNumber.get(number) as Entry | undefined;
    if (!entry) return 0;
    if (!entry.steps) return entry.position + Math.min(entry.count, number - entry.first);
    let at = 0;
    while (at < entry.count && numberIn(entry, at) < number) at++;
    return entry.position + at;
  }

  close(): void {
    this.#database.close();
  }
}

function numberIn({ first, steps }: Entry, at: number): number {
  return first + (steps ? steps[at * 2]! << 8 | steps[at * 2 + 1]! : at);
}
