/**
 * The external merge, for all that must be put in order and may not fit in memory.
 *
 * @module
 */
export { ScratchFile } from "./scratch_file.ts";
export { type RecordFormat, Spill } from "./spill.ts";
