/**
 * Where captures come from and go to: callbacks, and adapters that give files, memory and streams one shape.
 *
 * ```ts
 * import { openStored, readBytes } from "@capseek/handlers";
 *
 * const source = await openStored("testdata/loopback.pcapng");
 * console.log(await readBytes(source, 0, 4));
 * await source.close();
 * ```
 *
 * @module
 */
export type * from "./handlers.ts";
export * from "./memory_file.ts";
export * from "./open_source.ts";
export * from "./pacer.ts";
export * from "./queue.ts";
export * from "./source.ts";
export * from "./system_error.ts";
export * from "./open_sink.ts";
export { noteReadFailure, noteWalkLeft } from "./open_inputs.ts";
export { formatByName } from "./output_name.ts";
export type * from "./sink.ts";
export { isStillAt, sizeAt } from "./file_source.ts";
export type { RemoteOptions } from "./http/http_source.ts";
export type { HttpOptions } from "./http/request.ts";
export * from "./spool.ts";
export { moveBack } from "./file_sink.ts";
export { atExit } from "./at_exit.ts";
