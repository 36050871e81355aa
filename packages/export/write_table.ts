import { notAnInput, openSink, type Output } from "@capseek/handlers/sink";
import { type Capture, readerOf } from "@capseek/reader";
import { writeFlows } from "./flow_rows.ts";
import { type ExportOptions, selectionIn } from "./options.ts";
import { writePackets } from "./packet_rows.ts";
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
  const { table, overwrite, ignoreWriters, onWarning, onProgress, signal, queue, allowDamage, part } = options;
  const reader = (await readerOf(capture).current(signal)).lend({ onWarning, onProgress, signal, queue, allowDamage });
  const checkOutput = notAnInput([reader], "export to");
  const sink = await openSink(output, overwrite ? "w" : "c", { atomic: true, ignoreWriters, onWarning, checkOutput });
  try {
    const { workerEntry, jobs = reader.context.options.jobs } = options;
    const threads = workerEntry && { workerEntry, jobs };
    const rows = { query: { ...selectionIn(options), signal }, times: new Times(), partOf: part?.file, threads };
    const file = await (table === "flows" ? writeFlows(capture, sink, rows) : writePackets(reader, sink, rows));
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
