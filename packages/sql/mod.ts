/**
 * Read-only SQL over a capture's sections, interfaces, blocks, packets and flows.
 *
 * ```ts
 * import { openCapture } from "@capseek/reader";
 * import { sql } from "@capseek/sql";
 *
 * await using capture = await openCapture("testdata/loopback.pcapng");
 * for await (const row of sql(capture, "select count(*) from packets")) console.log(row);
 * ```
 *
 * @module
 */
export type { SqlValue } from "./constants.ts";
export { sql, type SqlOptions } from "./sql.ts";
