/**
 * Finds bytes in packets, with vector instructions.
 *
 * @module
 */
export { bytesMatcher } from "./bytes_matcher.ts";
export type { Finder } from "./needle.ts";
export { finderFor } from "./needle_matcher.ts";
