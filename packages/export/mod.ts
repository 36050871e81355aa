/**
 * The packets, or any other table, as Parquet: one file, or a folder with a part for each input file.
 *
 * @module
 */
export { batchEncoder } from "./batch_encoder.ts";
export { exportTable } from "./export_table.ts";
export type { ExportedPart, ExportOptions, ExportReport } from "./options.ts";
export { exportPart, type PartTask } from "./part.ts";
export { exportQueuedPart } from "./queued_parts.ts";
