/**
 * Reading a capture: cursors over sections and blocks, random access, and selections in either direction.
 *
 * ```ts
 * import { openCapture } from "@capseek/reader";
 *
 * await using capture = await openCapture("testdata/loopback.pcapng");
 * console.log((await capture.packet(-1))?.number);
 * ```
 *
 * @module
 */
export * from "./capture.ts";
export * from "./engine.ts";
export * from "./list_blocks.ts";
export * from "./open_capture.ts";
export type { Section } from "./section.ts";
export * from "./select.ts";
export * from "./selection.ts";
export * from "./summary.ts";
export * from "./walk.ts";
export * from "./follow.ts";
export * from "./time_window.ts";
