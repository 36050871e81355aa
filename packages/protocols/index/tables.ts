import type { FeatureSpec, Segment, Table } from "@capseek/index";

/** The names in some runs. `segment.ts` gives the layout. */
export interface NameSegment extends Segment {
  readonly names: string;
  readonly flows: Uint8Array;
  readonly hidden: string;
}

const NAME_SEGMENTS: Table<NameSegment> = {
  name: "name_segments",
  columns: { firstBlock: "INTEGER", blockCount: "INTEGER", names: "TEXT", flows: "BLOB", hidden: "TEXT" },
};

/** The name index, as far as every command knows it. This module loads nothing else. */
export const NAME_SPEC: FeatureSpec = {
  name: "names",
  requires: ["flows"],
  flag: "hasNames",
  digest: { table: "name_digests", key: "nameDigest", subject: "names" },
  tables: [NAME_SEGMENTS],
};
