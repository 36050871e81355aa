/**
 * What is said in DNS, TLS, QUIC and HTTP: listing it, selecting by it, and keeping it in the index.
 *
 * @module
 */
export { type Connection, type ConnectionQuery, CONNECTIONS, connections } from "./connections.ts";
export { NAME_INDEX } from "./index/name_index.ts";
export { indexNames, indexTables } from "./stored/index_tables.ts";
export { type NameCount, type NameQuery, NAMES, names } from "./names.ts";
export { applicationOf, type PacketApplication } from "./packet_name.ts";
export type { NameKind } from "./analyzers/message.ts";
export { formsOf, spelledExactly } from "./domains.ts";
