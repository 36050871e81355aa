/**
 * Making new captures from old ones: slice, merge, append, annotate, verify and repair.
 *
 * @module
 */
export { annotate, type AnnotateOptions } from "./annotate.ts";
export { append, type AppendOptions } from "./append.ts";
export { type CaptureTarget, readCaptureTarget } from "./capture_target.ts";
export type { MergeOptions } from "./merge.ts";
export type { AnonymizationReport, EditInput, EditOptions, EditReport } from "./options.ts";
export { repair, type RepairReport } from "./repair/repair.ts";
export { type Finding, verify, type VerifyOptions, type VerifyReport } from "./repair/verify.ts";
export type { SliceOptions } from "./slice.ts";
export { createStreamEditor, type HeaderEdit } from "./stream_editor.ts";
export type { PacketChange, PacketTransform, Strippable, TransformOptions } from "./transforms/transforms.ts";
