import type { FeatureSpec, Segment, Table } from "@capseek/index";

/** The names in some runs. `segment.ts` gives the layout. */
export interface NameSegment extends Segment {
  readonly names: string;
  readonly flows: Uint8Array;
  readonly edges: Uint8Array;
}

const NAME_SEGMENTS: Table<NameSegment> = {
  name: "name_segments_2",
  columns: { firstBlock: "INTEGER", blockCount: "INTEGER", names: "TEXT", flows: "BLOB", edges: "BLOB" },
};

/** These lack the names of several protocols, and may lack any at their edges. */
const FORMER_SEGMENTS: Table<Omit<NameSegment, "edges"> & { readonly hidden: string }> = {
  name: "name_segments",
  columns: { firstBlock: "INTEGER", blockCount: "INTEGER", names: "TEXT", flows: "BLOB", hidden: "TEXT" },
};

/** The name index, as far as every command knows it. This module loads nothing else. */
export const NAME_SPEC: FeatureSpec = {
  name: "names",
  requires: ["flows"],
  flag: "hasNames",
  isForObjects: true,
  digest: { table: "name_digests", key: "nameDigest", subject: "names" },
  tables: [NAME_SEGMENTS],
  formerTables: [FORMER_SEGMENTS],
};
