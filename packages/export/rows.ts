import type { Sink } from "@capseek/handlers/sink";
import { type PacketQuery, type Reader, select } from "@capseek/reader";
import { type TableName, TABLES } from "@capseek/schema";
import { scanTable } from "@capseek/tables";
import { fileColumns, packetColumns, rowAdder, tableColumns } from "./columns.ts";
import { ParquetFile } from "./parquet/parquet_file.ts";
import { rowsOf } from "./row_batches.ts";
import { encodeWithThreads, sharingFor, type Threads } from "./threads.ts";
import type { Times } from "./times.ts";

/** Which rows are written, and how. */
interface Writing {
  readonly query: PacketQuery;
  readonly times: Times;
  readonly groupRows: number;
  /** For a part, the file that it is made from. */
  readonly partOf?: string;
  readonly threads?: Threads;
}

/** Writes a table's rows. The file is yet to be finished. */
export async function writeRows(
  name: TableName,
  reader: Reader,
  sink: Sink,
  { query, times, groupRows, partOf }: Writing,
): Promise<ParquetFile> {
  const table = await TABLES[name].load(), columns = tableColumns(table, reader, times, partOf);
  const file = await ParquetFile.open(sink, columns, groupRows);
  for await (const rows of scanTable(reader, table, { ...query, withExtraColumns: true })) {
    for (const row of rows) {
      for (let column = 0; column < columns.length; column++) file.set(column, columns[column]!.read(row));
      if (file.endRow()) await file.flush();
    }
  }
  return file;
}

/** Writes a row for each selected packet. The file is yet to be finished. */
export async function writePackets(
  reader: Reader,
  sink: Sink,
  { query, times, groupRows, partOf, threads }: Writing,
): Promise<ParquetFile> {
  const columns = packetColumns(times, fileColumns(reader, partOf));
  const file = await ParquetFile.open(sink, columns, groupRows);
  const addRows = rowAdder(columns, file, () => file.flush(), query.deep);
  const selected = select(reader, query, { reuseBuffer: true, explains: true, signal: query.signal, task: "copy" });
  const sharing = threads && await sharingFor(reader, query, threads);
  if (!sharing) return (await addRows(selected), file);
  for await (const { batch, encoded } of encodeWithThreads(reader, selected, sharing, groupRows)) {
    if (!encoded) await addRows(rowsOf(reader, batch));
    for (const { buffer, metadata } of encoded?.groups ?? []) {
      await file.append({ bytes: new Uint8Array(buffer), metadata });
    }
    times.unfitCount += encoded?.unfitCount ?? 0;
  }
  return file;
}
