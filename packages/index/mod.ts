/**
 * The SQLite index: scanning a capture into runs of blocks, storing a row for each, and finding them again.
 *
 * ```ts
 * import { resolveLimits } from "@capseek/codec";
 * import { openStored } from "@capseek/handlers";
 * import { CaptureIndex, IN_MEMORY } from "@capseek/index";
 *
 * const source = await openStored("testdata/loopback.pcapng");
 * const index = new CaptureIndex(source, { index: IN_MEMORY });
 * await index.update({ limits: resolveLimits() });
 * console.log(index.lookup?.runOfPacket(1).offset);
 * index.close();
 * await source.close();
 * ```
 *
 * @module
 */
export { droppedOn, recordsDrops } from "./builder.ts";
export * from "./capture_index.ts";
export { type BlockExtent, locatePacket } from "./lengths.ts";
export * from "./lookup.ts";
export * from "./run_warnings.ts";
export * from "./scanner.ts";
export type { ContextRow, FlowSegment, RunRow, SectionRow } from "./schema.ts";
export * from "./sqlite.ts";
export type { State } from "./state.ts";
export * from "./stop.ts";
export { BadIndex } from "./store.ts";
export type { FlowPass, Progress, UpdateOptions } from "./update.ts";
export { PageFault, withPages } from "./page_storage.ts";
export * from "./checksum.ts";
