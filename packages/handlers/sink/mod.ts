/**
 * Where captures go to. It is an entry of its own, so that a command that only reads does not load it.
 *
 * @module
 */
export { atExit } from "./at_exit.ts";
export { moveBack, type WriteMode } from "./file_sink.ts";
export { notAnInput } from "./not_an_input.ts";
export { compressedTarget, openSink, type SinkOptions } from "./open_sink.ts";
export { formatByName } from "./output_name.ts";
export type { Output, Sink } from "./sink.ts";
