import type { Reader, Selection } from "@capseek/reader";
import type { GroupBy } from "./grouping.ts";
import type { Compare, Order } from "./ranking.ts";
import type { RecordLayout, Records, RecordSink } from "./records.ts";

/**
 * What a column holds. A "time" and a "duration" are bigints of nanoseconds. An "address", a "protocol" and a "text" are
 * strings, a "flag" is a boolean, a "list" is an array of strings, and the others are whole numbers. Any may be null.
 */
export type ColumnType =
  | "integer"
  | "int32"
  | "bytes"
  | "port"
  | "time"
  | "duration"
  | "address"
  | "protocol"
  | "text"
  | "flag"
  | "list";

/** A value as SQL and Parquet take it. There, a flag is 0 or 1, and a list is an array in JSON. */
export type Value = number | bigint | string | null;

/** A row as the adapters see it. */
export type AnyRow = Record<string, Value | boolean | readonly string[]>;

/** A column as SQL and Parquet have it. */
export interface Column<Row> {
  /** In snake case. */
  readonly name: string;
  readonly type: ColumnType;
  read(row: Row): Value;
}

/** A column as people are shown it. */
export interface Heading<Row> {
  readonly title: string;
  /** The column that gives its type and, unless there is a function for that, its value. */
  readonly key: keyof Row & string;
  value?(row: Row): Value;
  /** The order that a click on it chooses. */
  readonly sort?: string;
  /** Whether a duration may last for hours, and so is shown in seconds. */
  readonly isLong?: boolean;
  /** Whether the row's value should stand out. */
  isFault?(row: Row): boolean;
  /** The packets that its value counts, if they are not the row's. */
  selectionOf?(row: Row): Selection;
}

/** What a row leads to. With `protocol`, it is the one flow of that protocol between the two hosts. */
export type Destination = Selection & { readonly protocol?: string };

/**
 * Where a row's first packet is among many files. Unlike its number, this stays true when other files come and go.
 *
 * @internal
 */
export interface PlaceInFiles {
  /** Among many files, the one that has its first packet. */
  readonly file?: string;
  /** That packet's number within that file. */
  readonly numberInFile?: number;
}

/** What is known of a table before its first row is given. */
export interface TableTotals {
  /** How many rows there are without a limit. */
  readonly rowCount: number;
  /** The columns that the rows have besides the table's own. */
  readonly placeColumns: Table["columns"];
  /** The selected packets that are cut off before their addresses or ports, if the table counts those. */
  readonly shortPackets: number;
  /** Likewise, those without a decoded IP header. */
  readonly nonIpPackets: number;
}

/** Which of a table's rows are wanted, and in what order. */
export interface TableQuery extends Selection {
  readonly sort?: string;
  readonly reverse?: boolean;
  readonly limit?: number;
  readonly signal?: AbortSignal;
  /** Whether the rows need their `extraColumns`. */
  readonly withExtraColumns?: boolean;
  /** If this is given, a column that is dear to compute has its value only if its key is among these. */
  readonly usedKeys?: readonly string[];
}

/** All that there is to say about one table. `Row` is what the library gives, and `--json` prints. */
export interface Table<Row extends object = AnyRow> {
  /** That of its command, of its function in the library, and of its table in SQL and Parquet. */
  readonly name: string;
  /** What one row is, such as "flow". */
  readonly noun: string;
  /** A row's keys, in the order of CSV. SQL and Parquet have them in snake case. */
  readonly columns: { readonly [Key in keyof Row]?: ColumnType };
  /** Further columns, which only SQL and Parquet have. */
  readonly extraColumns?: { readonly [Key in keyof Row]?: ColumnType };
  /** Counts the times that it has gained columns. An exported part of an earlier revision is written again. */
  readonly revision?: number;
  /** The settings that its query has besides those of every table, with their flags on the command line. */
  readonly filters?: Readonly<Record<string, { readonly flag: string; readonly help: string }>>;
  /** What is lost where a conversation spans files, and each file's rows are made from that file alone. */
  readonly acrossFiles?: string;

  readonly layout: RecordLayout;
  /** Without it, each record is a row of its own. */
  readonly groupBy?: GroupBy;
  /** By the names that `--sort` takes. The first is the default. */
  readonly orders: Readonly<Record<string, Order>>;
  /** Orders the rows that tie in one of those. No two rows are equal in it. */
  readonly tiebreak: Compare;
  /** Adds records for the selected packets, and may count the packets that have none. */
  collect(
    reader: Reader,
    query: TableQuery,
    records: RecordSink,
  ): Promise<Pick<TableTotals, "shortPackets" | "nonIpPackets"> | void>;
  rowAt(records: Records, at: number, query: TableQuery): Row;
  /**
   * The packets that a row leads to, among those that were selected; or with `whole`, among all. Packets' numbers must
   * not be used if they move, as they do when the files of a ring go.
   */
  selectionOf(row: Row, numbersMove: boolean): Destination;

  readonly command: {
    readonly headings: readonly Heading<Row>[];
    readonly sortHelp: string;
    /** What the help says after the options. */
    readonly help?: string;
    readonly examples: readonly string[];
    /** What is said on standard error after the rows. By default, how many there are. */
    footer?(totals: TableTotals): string | undefined;
  };
  /** Where its tab in the viewer differs from its command. */
  readonly page?: {
    readonly isHidden?: boolean;
    /** The table whose tab it shares. */
    readonly under?: string;
    readonly route?: string;
    readonly defaultOrder?: string;
    readonly headings?: readonly Heading<Row>[];
  };
}

/** The key of the packet that a table's rows begin in, if they have one. */
export function firstPacketKeyOf({ columns }: Pick<Table, "columns">): string | undefined {
  return ["number", "firstPacket"].find((key) => key in columns);
}

/** The columns that a table's rows gain in a capture of many files. */
export function placeColumnsOf(table: Pick<Table, "columns">, reader: Reader): Table["columns"] {
  return reader.placeOf && firstPacketKeyOf(table) ? { file: "text", numberInFile: "integer" } : {};
}

/** Some of a table's columns as SQL and Parquet have them. */
export function columnsOf(types: Table["columns"] = {}): Column<AnyRow>[] {
  return Object.entries(types).map(([key, type]) => ({
    name: key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
    type: type!,
    read: type === "flag"
      ? (row) => Number(row[key])
      : type === "list"
      ? (row) => row[key] === null ? null : JSON.stringify(row[key])
      : (row) => row[key] as Value,
  }));
}

/** Selects a packet's whole conversation. Where numbers move, the packet is found by its time and its two ends. */
export function conversationOf(
  { number, timeNs, ends, protocol }: {
    number: number;
    timeNs: bigint | null;
    ends: readonly string[];
    protocol?: string;
  },
  numbersMove: boolean,
): Destination {
  if (!numbersMove || timeNs === null) return { whole: true, packets: [number] };
  return { whole: true, host: { all: ends }, since: timeNs, until: timeNs + 1n, protocol };
}
