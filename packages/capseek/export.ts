import type { ExportOptions, ExportReport } from "@capseek/export";
import type { Inputs } from "@capseek/handlers";
import type { Output } from "@capseek/handlers/sink";
import type { Capture } from "@capseek/reader";
import { asNow, listAsNow } from "./as_now.ts";
import { EXTENSIONS } from "./extensions.ts";
import { exportThreadEntry } from "./workers/entries.ts";

/**
 * Writes a selection's packets, or another table of it, as Parquet, with SQL's column names. If the output is a folder, or ends
 * in a slash, each input file gets a part there, which is written only if it is missing or out of date.
 *
 * @example Usage
 * ```ts
 * import { exportTable } from "capseek";
 *
 * console.log((await exportTable("huge.pcapng", "flows.parquet", { table: "flows" })).rowCount);
 * ```
 */
export async function exportTable(
  input: Inputs | Capture<unknown>,
  output: Output,
  options?: ExportOptions,
): Promise<ExportReport> {
  [input, options] = [listAsNow(input), asNow(options)];
  const { exportTable: exportWith } = await import("@capseek/export");
  return exportWith(input, output, options, { extensions: EXTENSIONS, workerEntry: exportThreadEntry });
}
