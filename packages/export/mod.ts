/**
 * The tables `packets` and `flows` as Parquet: one file, or a folder with a part for each input file.
 *
 * @module
 */
export { batchEncoder } from "./batch_encoder.ts";
export { exportTable } from "./export_table.ts";
export type { ExportedPart, ExportOptions, ExportReport } from "./options.ts";
export { rowGroups } from "./parquet/row_group.ts";
export { exportPart, type PartTask } from "./part.ts";
export { exportQueuedPart } from "./queued_parts.ts";
