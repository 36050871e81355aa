import { partitionPoint } from "@capseek/codec";
import type { Transfer } from "../tracking/packing.ts";

/** With more separate ranges than this, the earlier half are merged. */
const MOST_RANGES = 4096;

/** Which positions of a stream have been seen. Most streams are one range, which takes no array. */
export class Coverage {
  /** How many positions there are. */
  size = 0;
  /** The lowest position, and the one after the highest. */
  start = Infinity;
  end = -Infinity;
  #mergedTo: number | undefined = undefined;
  /** Where the last range starts, and the starts and ends of those before it. */
  #lastStart = Infinity;
  #earlier: number[] | undefined = undefined;

  /** Before this position, ranges have been merged to save memory, so what lay between them passes for seen. */
  get mergedTo(): number {
    return this.#mergedTo ?? -Infinity;
  }

  /** How many ranges take memory of their own. */
  get rangeCount(): number {
    return (this.#earlier?.length ?? 0) / 2;
  }

  /** Adds the positions from `from` up to `to`, and returns how many of them were there already. */
  add(from: number, to: number): number {
    if (from < this.start) this.start = from;
    if (from < this.#lastStart && this.size > 0) return this.#insert(from, to);
    const known = Math.max(0, Math.min(to, this.end) - from);
    if (from > this.end) {
      if (this.#earlier) this.#earlier.push(this.#lastStart, this.end);
      else if (this.size > 0) this.#earlier = [this.#lastStart, this.end];
      this.limit(MOST_RANGES);
      this.#lastStart = from;
    }
    if (to > this.end) this.end = to;
    this.size += to - from - known;
    return known;
  }

  /** How many of the positions from `from` up to `to` it has. */
  countIn(from: number, to: number): number {
    let count = Math.max(0, Math.min(to, this.end) - Math.max(from, this.#lastStart));
    const ranges = this.#earlier ?? [];
    for (let at = firstReaching(ranges, from); at < ranges.length && ranges[at]! < to; at += 2) {
      count += Math.min(to, ranges[at + 1]!) - Math.max(from, ranges[at]!);
    }
    return count;
  }

  /** If it has more than `most` ranges before its last, merges the earliest, so that half as many are left. */
  limit(most: number): void {
    const ranges = this.#earlier;
    if (!ranges || ranges.length <= 2 * most) return;
    const kept = this.#earlier = ranges.slice(-2 * Math.ceil(most / 2));
    kept[0] = ranges[0]!;
    this.#mergedTo = Math.max(this.mergedTo, kept[1]!);
  }

  copy(): Coverage {
    const copy = Object.assign(new Coverage(), this);
    copy.#mergedTo = this.#mergedTo;
    copy.#lastStart = this.#lastStart;
    copy.#earlier = this.#earlier?.slice();
    return copy;
  }

  transfer(transfer: Transfer): void {
    this.size = transfer.number(this.size);
    this.start = transfer.number(this.start);
    this.end = transfer.number(this.end);
    this.#mergedTo = transfer.optional(this.#mergedTo);
    this.#lastStart = transfer.number(this.#lastStart);
    this.#earlier = transfer.numbers(this.#earlier);
  }

  #insert(from: number, to: number): number {
    const known = this.countIn(from, to);
    const ranges = this.#earlier ?? [];
    ranges.push(this.#lastStart, this.end);
    const first = firstReaching(ranges, from);
    let after = first;
    while (after < ranges.length && ranges[after]! <= to) after += 2;
    if (after === first) ranges.splice(first, 0, from, to);
    else ranges.splice(first, after - first, Math.min(from, ranges[first]!), Math.max(to, ranges[after - 1]!));
    this.end = ranges.pop()!;
    this.#lastStart = ranges.pop()!;
    this.#earlier = ranges.length > 0 ? ranges : undefined;
    this.limit(MOST_RANGES);
    this.size += to - from - known;
    return known;
  }
}

/** Where the first range is, among starts and ends in turn, that ends at `position` or later. */
function firstReaching(ranges: readonly number[], position: number): number {
  return 2 * partitionPoint(0, ranges.length >> 1, (at) => ranges[at * 2 + 1]! < position);
}
