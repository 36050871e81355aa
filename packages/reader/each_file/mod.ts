/**
 * For edits that take many files one by one, rather than as one capture. It is an entry of its own, since few commands
 * need it.
 *
 * @module
 */
export { type CaptureStart, listCaptures, type ListedCapture } from "./list_captures.ts";
export { OpenAhead } from "./open_ahead.ts";
export { openForwards } from "./open_forwards.ts";
export { ScratchFile } from "./scratch_file.ts";
