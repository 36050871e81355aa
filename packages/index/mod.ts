/**
 * The SQLite index: scanning a capture into runs of blocks, storing a row for each, and finding them again.
 *
 * @module
 */
export { locatePacket } from "./build/lengths.ts";
export { totalsByInterface } from "./build/packet_totals.ts";
export { type RunSummary, summarizeRun } from "./build/run_summary.ts";
export { type DescriptionRows, droppedOn, recordsDrops, RowBuilder } from "./build/row_builder.ts";
export { bucketOf, cover, type TrafficHistogram } from "./build/traffic_histogram.ts";
export { CaptureIndex } from "./capture_index.ts";
export { FeatureIndex, isBaseFeature, withRequired } from "./feature.ts";
export type { FeatureName, FeatureSpec, IndexFeature, Segment, Segmenter } from "./feature.ts";
export { IN_MEMORY } from "./index_places.ts";
export { Lookup } from "./lookup.ts";
export { PartTables, StaleParts } from "./parts/schema.ts";
export { ChangeWatch } from "./scan/change_watch.ts";
export { damageOf, type EarlyEnd, endOfCompressed, warningOf } from "./scan/early_end.ts";
export { warningsIn } from "./scan/run_warnings.ts";
export { type ScannedRun, Scanner, type ScanOptions } from "./scan/scanner.ts";
export { checksum } from "./storage/checksum.ts";
export { isIndexHeader, isInProtectedFolder, pathsBeside } from "./storage/index_file.ts";
export { type ContextRow, type RunRow, type Table, Tables, type TimeRange, widen } from "./storage/schema.ts";
export { type Database, loadSqlite, type Statement } from "./storage/sqlite.ts";
export { emptyState, inTimeOrder, type State } from "./storage/state.ts";
export { BadIndex, LockedIndex } from "./storage/store.ts";
export { SMALL_CAPTURE_BYTES } from "./stored_index.ts";
