/**
 * Read-only SQL over a capture's sections, interfaces, blocks and packets, and the tables that the schema lists.
 *
 * @module
 */
export { columnNames } from "./tables/column_names.ts";
export type { SqlValue } from "./constants.ts";
export { sql, type SqlOptions } from "./sql.ts";
