/**
 * A binary search: the first index from `from` up to `to` that fails `isBefore`, or `to` if none does. All indexes that
 * pass must come before all that fail.
 */
export function partitionPoint(from: number, to: number, isBefore: (at: number) => boolean): number {
  while (from < to) {
    const middle = from + to >>> 1;
    if (isBefore(middle)) from = middle + 1;
    else to = middle;
  }
  return from;
}
