import type { Sink } from "@capseek/handlers/sink";
import { type PacketQuery, type Reader, select } from "@capseek/reader";
import { fileColumns, rowAdder, sqlColumns } from "./packet_columns.ts";
import { ParquetFile } from "./parquet/parquet_file.ts";
import { rowsOf } from "./row_batches.ts";
import { encodeWithThreads, sharingFor, type Threads } from "./threads.ts";
import type { Times } from "./times.ts";

/** Writes a row for each selected packet. The file is yet to be finished. */
export async function writePackets(
  reader: Reader,
  sink: Sink,
  { query, times, partOf, threads }: { query: PacketQuery; times: Times; partOf?: string; threads?: Threads },
): Promise<ParquetFile> {
  const columns = sqlColumns(times, await fileColumns(reader, query, partOf));
  const file = await ParquetFile.open(sink, columns);
  const addRows = rowAdder(columns, file, () => file.flush());
  const selected = select(reader, query, { reuseBuffer: true, explains: true, signal: query.signal, task: "copy" });
  const sharing = threads && await sharingFor(reader, query, threads);
  if (!sharing) return (await addRows(selected), file);
  for await (const { batch, encoded } of encodeWithThreads(reader, selected, sharing)) {
    if (!encoded) await addRows(rowsOf(reader, batch));
    for (const { buffer, metadata } of encoded?.groups ?? []) {
      await file.append({ bytes: new Uint8Array(buffer), metadata });
    }
    times.unfitCount += encoded?.unfitCount ?? 0;
  }
  return file;
}
