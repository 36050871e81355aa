/** With more separate ranges than this, the earlier half is no longer told from what lies between them. */
const MOST_RANGES = 4096;

/** Which positions of a stream have been seen. Most streams are one range, which takes no array. */
export class Coverage {
  /** How many positions there are. */
  size = 0;
  /** The lowest position, and the one after the highest. */
  start = Infinity;
  end = -Infinity;
  /** Where the last range starts, and the starts and ends of those before it. */
  #lastStart = Infinity;
  #earlier: number[] | undefined = undefined;

  /** Adds the positions from `from` up to `to`, and returns how many of them were there already. */
  add(from: number, to: number): number {
    if (from < this.start) this.start = from;
    if (from < this.#lastStart && this.size > 0) return this.#insert(from, to);
    const known = Math.max(0, Math.min(to, this.end) - from);
    if (from > this.end) {
      const count = this.size > 0 ? (this.#earlier ??= []).push(this.#lastStart, this.end) : 0;
      if (count > 2 * MOST_RANGES) this.#earlier!.splice(1, MOST_RANGES);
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

  copy(): Coverage {
    const copy = Object.assign(new Coverage(), this);
    copy.#lastStart = this.#lastStart;
    copy.#earlier = this.#earlier?.slice();
    return copy;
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
    if (ranges.length > 2 * MOST_RANGES) ranges.splice(1, MOST_RANGES);
    this.#earlier = ranges.length > 0 ? ranges : undefined;
    this.size += to - from - known;
    return known;
  }
}

/** Where the first range is, among starts and ends in turn, that ends at `position` or later. */
function firstReaching(ranges: readonly number[], position: number): number {
  let low = 0, high = ranges.length >> 1;
  while (low < high) {
    const middle = low + high >> 1;
    if (ranges[middle * 2 + 1]! < position) low = middle + 1;
    else high = middle;
  }
  return low * 2;
}
