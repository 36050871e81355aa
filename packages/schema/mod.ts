/**
 * The list of tables. Each becomes a command, a table of SQL and of `export`, and a tab of the viewer.
 *
 * @module
 */
import type { Table } from "@capseek/tables";

/** The tables that have a command of their name, and are in SQL and Parquet. */
export type TableName = "connections" | "requests" | "files" | "hits" | "names" | "flows" | "endpoints";

/** A table's line in the help, and its definition, which is loaded on first use. */
interface Listed {
  readonly summary: string;
  load(): Promise<Table>;
}

/** The adapters read a row by the keys that its table names, so they need not know its type. */
function listed<Row extends object>(load: () => Promise<Table<Row>>, summary: string): Listed {
  return { summary, load: load as unknown as Listed["load"] };
}

/** The tables by their names, in the order of the help and of the viewer's tabs. */
// deno-fmt-ignore
export const TABLES: Readonly<Record<TableName, Listed>> = {
  connections: listed(async () => (await import("@capseek/protocols")).CONNECTIONS, "List TCP connections with their health: handshake, resends, gaps and end"),
  requests: listed(async () => (await import("@capseek/protocols/requests")).REQUESTS, "List the requests of DNS, HTTP, TLS and QUIC, each with its reply and wait"),
  files: listed(async () => (await import("@capseek/protocols/files")).FILES, "List or save the files sent over HTTP, with their real type and SHA-256"),
  hits: listed(async () => (await import("@capseek/protocols/hits")).HITS, "List which of a feed's indicators were found, and where"),
  names: listed(async () => (await import("@capseek/protocols")).NAMES, "List the names asked for in DNS, TLS, QUIC and HTTP"),
  flows: listed(async () => (await import("@capseek/flows")).FLOWS, "List two-way flows, with the number that --flow takes"),
  endpoints: listed(async () => (await import("@capseek/flows")).ENDPOINTS, "List each IP address with what it sent and received, busiest first"),
};

export const TABLE_NAMES = Object.keys(TABLES) as readonly TableName[];
