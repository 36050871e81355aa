/**
 * A folder of parts that appear together. It is an entry of its own, so that only a split loads it.
 *
 * @module
 */
export { StagedParts, type StagedPartsOptions } from "./sink/staged_parts.ts";
