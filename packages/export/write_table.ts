import { notAnInput, openSink, type Output } from "@capseek/handlers/sink";
import { type Capture, readerOf } from "@capseek/reader";
import { type ExportOptions, selectionIn } from "./options.ts";
import { MOST_GROUP_ROWS } from "./parquet/row_group.ts";
import { writePackets, writeRows } from "./rows.ts";
import { Times } from "./times.ts";

/** What a part has that a lone file has not. */
export interface PartDetails {
  /** The value of its column `file`. */
  readonly file: string;
  /** What its footer says about it. */
  notes(rowCount: number): Record<string, string>;
}

/** Writes one table of a capture as one Parquet file, whole or not at all. Returns the number of rows. */
export async function writeTable(
  capture: Capture<unknown>,
  output: Output,
  options: ExportOptions & { part?: PartDetails; workerEntry?(): string },
): Promise<number> {
  const { table = "packets", overwrite, ignoreWriters, onWarning, onProgress, signal, queue, allowDamage, part } =
    options;
  const reader = (await readerOf(capture).current(signal)).lend({ onWarning, onProgress, signal, queue, allowDamage });
  const checkOutput = notAnInput([reader], "export to");
  const sink = await openSink(output, overwrite ? "w" : "c", { atomic: true, ignoreWriters, onWarning, checkOutput });
  try {
    const { workerEntry, rowGroupSize: groupRows = MOST_GROUP_ROWS, jobs = reader.context.options.jobs } = options;
    const threads = workerEntry && { workerEntry, jobs };
    const rows = {
      query: { ...selectionIn(options), signal },
      times: new Times(),
      partOf: part?.file,
      threads,
      groupRows,
    };
    const file = await (table === "packets" ? writePackets(reader, sink, rows) : writeRows(table, reader, sink, rows));
    await file.finish(part?.notes(file.rowCount));
    rows.times.report(reader.name, reader.context.warn);
    signal?.throwIfAborted();
    await sink.close();
    return file.rowCount;
  } catch (error) {
    await sink.abandon(error);
    throw error;
  }
}
