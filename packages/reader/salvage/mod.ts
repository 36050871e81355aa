/**
 * Reading bytes that are not whole blocks. It is an entry of its own, since few commands need it.
 *
 * @module
 */
export { type Salvage, salvaging } from "./salvage.ts";
export type { Gap } from "./salvager.ts";
export { readVerbatim } from "./verbatim.ts";
