/**
 * Splitting a capture into parts that each stand alone. It is an entry of its own, so that other edits do not load it.
 *
 * @module
 */
export { bytesOf, type SplitOptions, type SplitPart, type SplitReport } from "./options.ts";
export { type RunWriter, splitAsItComes } from "./section_files.ts";
export { split } from "./split.ts";
