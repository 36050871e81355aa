/**
 * What a table is, and the one way to sum, rank and spill its rows.
 *
 * A `Table` says how a capture's packets become rows, such as flows or names, and how those are shown. The command
 * line, SQL, Parquet and the viewer each have one adapter that works for any table.
 *
 * A table collects _records_: rows packed into doubles, since millions of objects would not fit in memory. `scanTable`
 * merges the records that have the same key, puts them in order, and makes objects of just those that are asked for.
 * What does not fit in memory waits in a temporary file.
 *
 * ```ts ignore
 * for await (const rows of scanTable(reader, FLOWS, { port: 53, sort: "bytes", limit: 10 })) console.log(...rows);
 * ```
 *
 * @module
 */
export { Gathering } from "./gathering.ts";
export { type GroupBy, Grouping } from "./grouping.ts";
export { byNumber, type Compare, type Order } from "./ranking.ts";
export { type Pause, type RecordLayout, Records, type RecordSink } from "./records.ts";
export { listTable, scanCapture, scanTable } from "./scan.ts";
export {
  type AnyRow,
  type Column,
  columnsOf,
  type ColumnType,
  conversationOf,
  type Destination,
  type Heading,
  placeColumnsOf,
  type PlaceInFiles,
  type Table,
  type TableQuery,
  type TableTotals,
  type Value,
} from "./table.ts";
export { byTime, clearSpan, joinTime, putTime, RecordClock, TIME_BASE, timeAt, widenSpan } from "./times.ts";
