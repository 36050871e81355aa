/**
 * The external merge, for all that must be put in order and may not fit in memory. Its user sorts what does fit, and
 * writes that as a _sorted run_ of records to a temporary file. The runs are then read back as one sequence.
 *
 * @module
 */
export { ScratchFile } from "./scratch_file.ts";
export { type RecordFormat, Spill } from "./spill.ts";
