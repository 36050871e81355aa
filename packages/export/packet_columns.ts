import type { PacketQuery, Reader } from "@capseek/reader";
import { packetColumns, PacketRow } from "@capseek/sql/packet_columns";
import type { Column, Value } from "./parquet/column_chunk.ts";
import type { RowGroupEncoder } from "./parquet/row_group.ts";
import type { Rows } from "./row_batches.ts";
import type { Times } from "./times.ts";

type PacketSource = Column & { read(row: PacketRow): Value };

/** The integers that surely fit 31 bits. A length on the wire may take all 32. */
const NARROW = ["captured_length", "interface_id", "link_type", "source_port", "destination_port"];

/** SQL's columns, with a timestamp in place of the text of `time`, and `ofFile` in place of `file`. */
export function sqlColumns(times: Times, ofFile: readonly PacketSource[] = []): PacketSource[] {
  let ns: bigint | null = null;
  return Object.entries(packetColumns(true)).flatMap(([name, column]): PacketSource | readonly PacketSource[] => {
    if (name === "file") return ofFile;
    if (column.type === "nanoseconds") {
      return { name, type: "nanoseconds", read: (row) => times.nanoseconds(ns = column.read(row)) };
    }
    // `time` follows `timestamp_ns`, and a bigint costs too much to be made twice.
    if (name === "time") return { name, type: "timestamp", read: () => times.microseconds(ns) };
    const type = column.type === "text" ? "text" : NARROW.includes(name) ? "int32" : "int64";
    return { name, type, read: column.read };
  });
}

/** The numbers of many files shift when one is added or removed, so each row also says where it is in its own file. */
export async function fileColumns(reader: Reader, { signal }: PacketQuery, partOf?: string): Promise<PacketSource[]> {
  if (partOf === undefined && !reader.files) return [];
  const { files = [] } = reader.files ? await reader.summarize({ maxListed: Infinity, allowDamage: true, signal }) : {};
  const packetsBefore = new Map(files.map(({ name, firstPacket }) => [name, firstPacket - 1]));
  const numberInFile = ({ fields: { run }, index }: PacketRow): number =>
    run.packetNumberOf(index) - (reader.files ? packetsBefore.get(run.section.file!)! : 0);
  return [
    { name: "file", type: "text", read: ({ fields }) => partOf ?? fields.run.section.file! },
    { name: "number_in_file", type: "int64", read: numberInFile },
  ];
}

/** Gives a function that adds a row for each packet to an encoder, and calls `flush` whenever a group is full. */
export function rowAdder(
  columns: readonly PacketSource[],
  encoder: RowGroupEncoder,
  flush: () => void | Promise<void>,
): (selected: AsyncIterable<Rows>) => Promise<void> {
  const readers = columns.map(({ read }) => read);
  const row = new PacketRow();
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
