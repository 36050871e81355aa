/** The SQLite `application_id` of an index: "CpSk". */
export const APPLICATION_ID = 0x4370536b;

/** The SQLite `user_version`. An index of any other version is built anew. */
export const SCHEMA_VERSION = 1;

/** The most runs in a span. */
export const SPAN_RUNS = 256;

/** Times are decimal text: 64 bits of ticks do not always fit 64 bits of nanoseconds. */
export interface TimeRange {
  earliestNs: string | null;
  latestNs: string | null;
}

/** Consecutive blocks and the packets among them. */
export interface Extent extends TimeRange {
  firstBlock: number;
  blockCount: number;
  firstPacket: number;
  packetCount: number;
}

/** One run of blocks. */
export interface RunRow extends Extent {
  offset: number;
  length: number;
  section: number;
  /** Declared in the section before this run. */
  interfaceCount: number;
  /** See `packLengths`. */
  lengths: Uint8Array;
}

/** Up to {@linkcode SPAN_RUNS} runs, so that a search by time passes over them in one step. */
export interface SpanRow extends Extent {
  runCount: number;
}

/** One section, with its header. */
export interface SectionRow extends Extent {
  number: number;
  offset: number;
  length: number;
  firstInterface: number;
  interfaceCount: number;
  header: Uint8Array;
}

/** One interface, numbered from 1 through the whole file. */
export interface InterfaceRow {
  number: number;
  packetCount: number;
  /** The sum of its packets' drop counts. */
  droppedBetweenPackets: number;
  /** From its last statistics block; 0 if only its packets count drops; `null` if nothing does. */
  droppedInStatistics: number | null;
  description: Uint8Array;
}

/** A block that is no packet, section header or interface: names, secrets, statistics, vendor blocks. */
export interface ContextRow {
  block: number;
  type: number;
  offset: number;
  length: number;
}

/**
 * A table of an index. A checksum follows its columns. The first of them is the row ID and the only key, which is what
 * lets a published index be searched with a few range requests.
 */
export interface Table<Row = Record<string, unknown>> {
  readonly name: string;
  /** Each column's SQL type, in order. */
  readonly columns: Readonly<Record<keyof Row, string>>;
}

/** A table of any rows. */
export interface AnyTable {
  readonly name: string;
  readonly columns: object;
}

function table<Row>(name: string, columns: Table<Row>["columns"]): Table<Row> {
  return { name, columns };
}

const EXTENT = {
  firstBlock: "INTEGER",
  blockCount: "INTEGER",
  firstPacket: "INTEGER",
  packetCount: "INTEGER",
  earliestNs: "TEXT",
  latestNs: "TEXT",
};

/** The tables that every index has. */
export const Tables: {
  readonly state: Table<{ id: number; json: string }>;
  readonly runs: Table<RunRow>;
  /** Finds the run of a packet; only runs with packets are listed. */
  readonly packetRuns: Table<{ firstPacket: number; firstBlock: number }>;
  readonly spans: Table<SpanRow>;
  readonly sections: Table<SectionRow>;
  readonly interfaces: Table<InterfaceRow>;
  readonly contexts: Table<ContextRow>;
} = {
  state: table("state", { id: "INTEGER", json: "TEXT" }),
  runs: table("runs", {
    ...EXTENT,
    offset: "INTEGER",
    length: "INTEGER",
    section: "INTEGER",
    interfaceCount: "INTEGER",
    lengths: "BLOB",
  }),
  packetRuns: table("packet_runs", { firstPacket: "INTEGER", firstBlock: "INTEGER" }),
  spans: table("spans", { ...EXTENT, runCount: "INTEGER" }),
  sections: table("sections", {
    number: "INTEGER",
    ...EXTENT,
    offset: "INTEGER",
    length: "INTEGER",
    firstInterface: "INTEGER",
    interfaceCount: "INTEGER",
    header: "BLOB",
  }),
  interfaces: table("interfaces", {
    number: "INTEGER",
    packetCount: "INTEGER",
    droppedBetweenPackets: "INTEGER",
    droppedInStatistics: "INTEGER",
    description: "BLOB",
  }),
  contexts: table("contexts", { block: "INTEGER", type: "INTEGER", offset: "INTEGER", length: "INTEGER" }),
};

/** How a column is spelled in SQL. */
export function sqlName(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

/** Widens `range` to take in `other`. */
export function widen(range: TimeRange, other: TimeRange): void {
  if (other.earliestNs === null || other.latestNs === null) return;
  if (range.earliestNs === null || before(other.earliestNs, range.earliestNs)) range.earliestNs = other.earliestNs;
  if (range.latestNs === null || before(range.latestNs, other.latestNs)) range.latestNs = other.latestNs;
}

function before(a: string, b: string): boolean {
  return a.length === b.length && a[0] !== "-" && b[0] !== "-" ? a < b : BigInt(a) < BigInt(b);
}

/** The times from `since` up to, but without, `until`. */
export interface TimeWindow {
  readonly since?: bigint;
  readonly until?: bigint;
}

/** Whether any time from the earliest to the latest is in the window. A window without bounds leaves nothing out. */
export function meetsWindow({ earliestNs, latestNs }: TimeRange, { since, until }: TimeWindow): boolean {
  if (earliestNs === null || latestNs === null) return since === undefined && until === undefined;
  return (since === undefined || BigInt(latestNs) >= since) && (until === undefined || BigInt(earliestNs) < until);
}
