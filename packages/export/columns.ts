import type { Reader } from "@capseek/reader";
import { PACKET_COLUMNS, PacketRow } from "@capseek/schema/packet_columns";
import {
  type AnyRow,
  type Column as TableColumn,
  columnsOf,
  type ColumnType,
  placeColumnsOf,
  type Table,
} from "@capseek/tables";
import type { Column } from "./parquet/column_chunk.ts";
import type { RowGroupEncoder } from "./parquet/row_group.ts";
import type { Rows } from "./row_batches.ts";
import type { Times } from "./times.ts";

/** A column of a Parquet file, and how a row's value in it is found. */
type Source<Row> = Column & Pick<TableColumn<Row>, "read">;

const PARQUET_TYPES: Record<ColumnType, Column["type"]> = {
  integer: "int64",
  int32: "int32",
  bytes: "int64",
  port: "int32",
  time: "nanoseconds",
  duration: "nanoseconds",
  address: "text",
  protocol: "text",
  text: "text",
  flag: "flag",
  list: "text",
};

function sourceOf<Row>({ name, type, read }: TableColumn<Row>, times: Times): Source<Row> {
  if (PARQUET_TYPES[type] !== "nanoseconds") return { name, type: PARQUET_TYPES[type], read };
  return { name, type: "nanoseconds", read: (row) => times.nanoseconds(read(row) as bigint | null) };
}

/** A table's columns, each of its times again as a timestamp, a part's file, and the extra columns. */
export function tableColumns(table: Table, reader: Reader, times: Times, partOf?: string): Source<AnyRow>[] {
  const columns = columnsOf(table.columns);
  const timestamps = columns.filter(({ type }) => type === "time").map(({ name, read }) => ({
    name: name.replace(/(^time)?_ns$/, (_, time) => time ?? "_time"),
    type: "timestamp" as const,
    read: (row: AnyRow) => times.microseconds(read(row) as bigint | null),
  }));
  return [
    ...columns.map((column) => sourceOf(column, times)),
    ...timestamps,
    ...partOf === undefined ? [] : [{ name: "file", type: "text" as const, read: () => partOf }],
    ...columnsOf({ ...table.extraColumns, ...partOf === undefined && placeColumnsOf(table, reader) }).map((column) =>
      sourceOf(column, times)
    ),
  ];
}

/** The columns of `packets`, with a timestamp in place of the text of `time`, and `ofFile` in place of `file`. */
export function packetColumns(times: Times, ofFile: readonly Source<PacketRow>[] = []): Source<PacketRow>[] {
  // `time` follows `timestamp_ns`, and a bigint costs too much to be made twice.
  let ns: bigint | null = null;
  return PACKET_COLUMNS.flatMap(({ name, type, read }): Source<PacketRow> | readonly Source<PacketRow>[] => {
    if (name === "file") return ofFile;
    if (name === "time") return { name, type: "timestamp", read: () => times.microseconds(ns) };
    return sourceOf({ name, type, read: type === "time" ? (row) => ns = row.fields.timestampNs : read }, times);
  });
}

/** The numbers of many files shift when one is added or removed, so each row also says where it is in its own file. */
export function fileColumns(reader: Reader, partOf?: string): Source<PacketRow>[] {
  if (partOf === undefined && !reader.placeOf) return [];
  const numberInFile = ({ fields: { run }, index }: PacketRow): number => {
    const number = run.packetNumberOf(index);
    return reader.placeOf?.(number).numberInFile ?? number;
  };
  return [
    { name: "file", type: "text", read: ({ fields }) => partOf ?? fields.run.section.file! },
    { name: "number_in_file", type: "int64", read: numberInFile },
  ];
}

/** Gives a function that adds a row for each packet to an encoder, and calls `flush` whenever a group is full. */
export function rowAdder(
  columns: readonly Source<PacketRow>[],
  encoder: RowGroupEncoder,
  flush: () => void | Promise<void>,
  deep?: boolean,
): (selected: AsyncIterable<Rows>) => Promise<void> {
  const readers = columns.map(({ read }) => read);
  const row = new PacketRow(deep);
  return async (selected) => {
    for await (const { run, indexes } of selected) {
      for (let at = 0; at < indexes.length; at++) {
        row.load(run, indexes[at]!);
        for (let column = 0; column < readers.length; column++) encoder.set(column, readers[column]!(row));
        if (encoder.endRow()) await flush();
      }
    }
  };
}
