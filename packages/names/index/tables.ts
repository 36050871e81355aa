import type { Segment, Table } from "@capseek/index";

/** The names in some runs. `segment.ts` gives the layout. */
export interface NameSegment extends Segment {
  readonly names: string;
  readonly flows: Uint8Array;
  readonly hidden: string;
}

/** The table of the name index. This module loads nothing else, so that any command can tell whether there is one. */
export const NAME_SEGMENTS: Table<NameSegment> = {
  name: "name_segments",
  columns: { firstBlock: "INTEGER", blockCount: "INTEGER", names: "TEXT", flows: "BLOB", hidden: "TEXT" },
};
