import type { Lookup } from "@capseek/index";
import type { Range } from "../plan/plan.ts";
import { toPlainPosition } from "./plain_position.ts";
import type { ByteRange } from "./task.ts";

/** Whole runs of an index, by their blocks and by their bytes. */
export interface IndexRange {
  readonly blocks: Range;
  /** It lacks a known position if the section is too large to describe, and no task can then begin there. */
  readonly bytes: ByteRange & { readonly to: number };
}

/** A task ends once it has this much of either. */
export interface TaskSize {
  readonly bytes: number;
  readonly blocks: number;
}

/** Cuts the runs that have some blocks into ranges that make a task each. */
export function indexRanges(lookup: Lookup, wanted: Range, most: TaskSize): IndexRange[] {
  const ranges: IndexRange[] = [];
  for (let from = wanted.from, rows; (rows = lookup.findRuns({ from, to: wanted.to, underWay: true })).length > 0;) {
    while (rows.length > 0) {
      const first = rows[0]!;
      const isFull = rows.findIndex(({ offset, length, firstBlock, blockCount }) =>
        offset + length - first.offset >= most.bytes || firstBlock + blockCount - first.firstBlock >= most.blocks
      );
      const taken = rows.splice(0, isFull + 1 || rows.length);
      const runEnds = taken.map(({ offset, length }) => offset + length);
      const to = Math.min(wanted.to, taken.at(-1)!.firstBlock + taken.at(-1)!.blockCount - 1);
      const knownPosition = toPlainPosition(lookup.startOf(first));
      ranges.push({ blocks: { from, to }, bytes: { from: first.offset, to: runEnds.at(-1)!, knownPosition, runEnds } });
      from = to + 1;
    }
  }
  return ranges;
}
