/**
 * Making new captures from old ones: slice, merge, append, annotate, verify and repair.
 *
 * ```ts
 * import { slice } from "@capseek/edit";
 * import { MemoryFile } from "@capseek/handlers";
 *
 * console.log(await slice("testdata/loopback.pcapng", new MemoryFile(), { from: 10, to: 19 }));
 * ```
 *
 * @module
 */
export * from "./annotate.ts";
export * from "./append.ts";
export { type CaptureTarget, readCaptureTarget } from "./capture_target.ts";
export type { CopyOptions, EditInput, EditOptions, EditReport } from "./job.ts";
export * from "./merge.ts";
export * from "./slice.ts";
export { createStreamEditor, type HeaderEdit } from "./stream_editor.ts";
export * from "./repair.ts";
export type { Gap } from "./salvage.ts";
export * from "./verify.ts";
