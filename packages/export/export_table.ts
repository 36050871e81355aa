import { checkInteger, checkOptions, invalid } from "@capseek/codec";
import { type Inputs, namesMany, pathOf } from "@capseek/handlers";
import { namesFolder } from "@capseek/handlers/folder";
import { formatByName, type Output } from "@capseek/handlers/sink";
import { type Capture, type Extensions, openCapture, READ_OPTIONS, readerIfOpen, SELECTION } from "@capseek/reader";
import { TABLE_NAMES } from "@capseek/schema";
import { exportFolder } from "./folder.ts";
import type { ExportOptions, ExportReport } from "./options.ts";
import { MOST_GROUP_ROWS } from "./parquet/row_group.ts";
import { writeTable } from "./write_table.ts";

const OWN_OPTIONS = { table: true, rowGroupSize: true, overwrite: true, ignoreWriters: true, interrupt: true } as const;

/**
 * Writes a table as one Parquet file, or as parts in a folder. `workerEntry` is a module that serves `exportPart` and
 * `batchEncoder`.
 */
export async function exportTable(
  input: Inputs | Capture<unknown>,
  output: Output,
  given: ExportOptions = {},
  wiring: { extensions: Extensions; workerEntry(): string },
): Promise<ExportReport> {
  const options = checkOptions("exportTable()", given, { ...READ_OPTIONS, ...SELECTION, ...OWN_OPTIONS });
  const { table = "packets", signal, interrupt } = options;
  const tables = ["packets", ...TABLE_NAMES];
  if (!tables.includes(table)) throw invalid(`Cannot export "${table}": expected one of ${tables.join(", ")}`);
  if (options.rowGroupSize !== undefined) checkInteger("rowGroupSize", options.rowGroupSize, 1, MOST_GROUP_ROWS);
  const either = AbortSignal.any([signal, interrupt].filter((signal) => signal !== undefined));
  const path = pathOf(output);
  if (path !== undefined && namesFolder(path)) {
    return await exportFolder(input, path, { ...options, table, signal: either }, wiring);
  }
  if (formatByName(output)) throw invalid(`Cannot export to ${path}: that is a capture's name, and this is Parquet`);
  if (options.queue !== undefined) {
    const message = "Writing here, not on the queue: workers write only the parts of an export to a folder";
    options.onWarning?.({ code: "QUEUE", message });
  }
  const writing = { ...options, workerEntry: wiring.workerEntry };
  if (readerIfOpen(input)) {
    return { rowCount: await writeTable(input as Capture<unknown>, output, { ...writing, signal: either }) };
  }
  const opening = namesMany(input as Inputs) ? { ...options, signal: either } : options;
  const capture = await openCapture(input as Inputs, opening, wiring.extensions).catch((error) => {
    // A stream that was interrupted before its header is not to blame for having none.
    interrupt?.throwIfAborted();
    throw error;
  });
  try {
    return { rowCount: await writeTable(capture, output, { ...writing, signal: capture.seekable ? either : signal }) };
  } finally {
    await capture.close();
  }
}
