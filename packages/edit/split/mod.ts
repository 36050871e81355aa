/**
 * Splitting a capture into parts that each stand alone. It is an entry of its own, so that other edits do not load it.
 *
 * @module
 */
export type { SplitOptions, SplitPart, SplitReport } from "./options.ts";
export { split } from "./split.ts";
