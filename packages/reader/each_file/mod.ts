/**
 * For edits that take many files one by one, rather than as one capture. It is an entry of its own, since few commands
 * need it.
 *
 * @module
 */
export { BlockSpool, type SpooledBlocks } from "./block_spool.ts";
export { type CaptureStart, listCaptures, type ListedCapture } from "./list_captures.ts";
