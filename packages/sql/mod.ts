/**
 * Read-only SQL over a capture's sections, interfaces, blocks, packets and flows.
 *
 * @module
 */
export type { SqlValue } from "./constants.ts";
export { sql, type SqlOptions } from "./sql.ts";
