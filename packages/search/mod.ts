/**
 * Finds bytes in packets, with vector instructions.
 *
 * @module
 */
export { type BytesMatcher, bytesMatcher } from "./bytes_matcher.ts";
