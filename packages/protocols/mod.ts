/**
 * The names in DNS, TLS, QUIC and HTTP: listing them, selecting by them, and the name index.
 *
 * @module
 */
export { type Connection, type ConnectionQuery, CONNECTIONS, connections } from "./connections.ts";
export { indexNames, NAME_INDEX } from "./index/name_index.ts";
export { type NameCount, type NameQuery, NAMES, names } from "./names.ts";
export { applicationOf, type PacketApplication } from "./packet_name.ts";
export type { NameKind } from "./analyzers/message.ts";
export { formsOf } from "./domains.ts";
