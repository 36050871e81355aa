/**
 * The listing, for work that takes many files one by one rather than as one capture. It is an entry of its own, since
 * few commands need it.
 *
 * @module
 */
export { type EachFile, listEach } from "./each_file.ts";
export type { Head } from "./head.ts";
export type { ListedCapture } from "./heads.ts";
export { OpenAhead } from "./open_ahead.ts";
export { openForwards } from "./open_forwards.ts";
