/** What can be asked of a capture's conversations. Each loads its code on first use, so that a script starts quickly. */
import type { EndpointQuery, EndpointTraffic, Flow, FlowQuery, UnmatchedCounts } from "@capseek/flows";
import type { Connection, ConnectionQuery, NameCount, NameQuery } from "@capseek/protocols";
import type { FileQuery, SentFile } from "@capseek/protocols/files";
import type { Hit, HitQuery } from "@capseek/protocols/hits";
import type { Overview, OverviewQuery } from "@capseek/protocols/overview";
import type { RequestQuery, Transaction } from "@capseek/protocols/requests";
import type { Capture, IndexReport } from "@capseek/reader";
import type { SqlOptions, SqlValue } from "@capseek/sql";
import type { Conversation, ConversationOptions, ConversationQuery, SelectedConversation } from "@capseek/streams";
import { asNow } from "./as_now.ts";

/**
 * A capture's conversations. Those of the whole capture come from the flow index, which is built or extended first.
 * With a selection, a flow is made of its selected packets alone. With `deep`, it is that of the innermost header.
 *
 * @example Usage
 * ```ts
 * import { flows, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const flow of flows(capture, { sort: "bytes", limit: 3 })) console.log(flow.source, flow.bytes);
 * ```
 */
export async function* flows(capture: Capture<unknown>, query: FlowQuery = {}): AsyncGenerator<Flow, void> {
  query = asNow(query);
  yield* (await import("@capseek/flows")).flows(capture, query);
}

/**
 * Each IP address with what it sent and received among the selected packets. A packet counts for the addresses of its
 * outermost IP header or, with `deep`, of its innermost one.
 *
 * @example Usage
 * ```ts
 * import { endpoints, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const { address, sentBytes } of endpoints(capture, { sort: "sent", limit: 3 })) {
 *   console.log(address, sentBytes);
 * }
 * ```
 */
export async function* endpoints(
  capture: Capture<unknown>,
  query: EndpointQuery = {},
): AsyncGenerator<EndpointTraffic, void> {
  query = asNow(query);
  yield* (await import("@capseek/flows")).endpoints(capture, query);
}

/**
 * Builds or extends a capture's index and its flow index, in one pass where both are new. Selections by host, port and
 * flow then skip other runs.
 *
 * @example Usage
 * ```ts
 * import { indexFlows, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * console.log((await indexFlows(capture)).path);
 * ```
 */
export async function indexFlows(
  capture: Capture<unknown>,
  options: { rebuild?: boolean; signal?: AbortSignal } = {},
): Promise<IndexReport & UnmatchedCounts> {
  options = asNow(options);
  return (await import("@capseek/flows")).indexFlows(capture, options);
}

/**
 * A capture's TCP connections, with their health and their names. With `deep`, they include those inside tunnels.
 *
 * @example Usage
 * ```ts
 * import { connections, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const { number, name, resentPackets } of connections(capture, { sort: "resent", limit: 3 })) {
 *   console.log(number, name, resentPackets);
 * }
 * ```
 */
export async function* connections(
  capture: Capture<unknown>,
  query: ConnectionQuery = {},
): AsyncGenerator<Connection, void> {
  query = asNow(query);
  yield* (await import("@capseek/protocols")).connections(capture, query);
}

/**
 * The names that are asked for in DNS questions, TLS and QUIC hellos, HTTP/1 requests and SOCKS requests.
 *
 * @example Usage
 * ```ts
 * import { names, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const { name, kind, count } of names(capture, { sort: "count", limit: 3 })) console.log(name, kind, count);
 * ```
 */
export async function* names(capture: Capture<unknown>, query: NameQuery = {}): AsyncGenerator<NameCount, void> {
  query = asNow(query);
  yield* (await import("@capseek/protocols")).names(capture, query);
}

/**
 * The questions of DNS, the requests of HTTP/1, and the hellos of TLS and QUIC, each with its reply.
 *
 * @example Usage
 * ```ts
 * import { open, requests } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const { number, name, status } of requests(capture, { failed: true })) console.log(number, name, status);
 * ```
 */
export async function* requests(
  capture: Capture<unknown>,
  query: RequestQuery = {},
): AsyncGenerator<Transaction, void> {
  query = asNow(query);
  yield* (await import("@capseek/protocols/requests")).requests(capture, query);
}

/**
 * The bodies of HTTP/1 in both directions, decoded, with their real type and SHA-256.
 *
 * @example Usage
 * ```ts
 * import { files, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const { target, type, sha256 } of files(capture, { sort: "size", limit: 3 })) console.log(target, type, sha256);
 * ```
 */
export async function* files(
  capture: Capture<unknown>,
  query: FileQuery = {},
): AsyncGenerator<SentFile, void> {
  query = asNow(query);
  yield* (await import("@capseek/protocols/files")).files(capture, query);
}

/**
 * Looks for a list of indicators in one pass, and gives those that were found.
 *
 * @example Usage
 * ```ts
 * import { hits, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const hit of hits(capture, { indicator: ["127.0.0[.]1", "hxxp://example[.]com/a.exe"] })) console.log(hit);
 * ```
 */
export async function* hits(capture: Capture<unknown>, query: HitQuery): AsyncGenerator<Hit, void> {
  query = asNow(query);
  yield* (await import("@capseek/protocols/hits")).hits(capture, query);
}

/**
 * Sums a capture up in one pass: its services, talkers and names, what failed, and what is worth a look.
 *
 * @example Usage
 * ```ts
 * import { open, overview } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for (const { key, bytes } of (await overview(capture)).services) console.log(key, bytes);
 * ```
 */
export async function overview(capture: Capture<unknown>, query: OverviewQuery = {}): Promise<Overview> {
  query = asNow(query);
  return (await import("@capseek/protocols/overview")).overview(capture, query);
}

/**
 * Builds or extends a capture's index, its flow index, and the stored rows of `connections`, `requests` and `files`.
 * Those, `names`, `hits` and `overview` then answer without reading packets, if they select by time, host, port, name or
 * indicator.
 *
 * @example Usage
 * ```ts
 * import { indexTables, open, requests } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * await indexTables(capture);
 * for await (const { name, status } of requests(capture, { failed: true })) console.log(name, status);
 * ```
 */
export async function indexTables(
  capture: Capture<unknown>,
  options: { rebuild?: boolean; signal?: AbortSignal } = {},
): Promise<IndexReport & UnmatchedCounts> {
  options = asNow(options);
  return (await import("@capseek/protocols")).indexTables(capture, options);
}

/**
 * Builds or extends what lets a selection by name read only the flows that have it: the stored tables, or for the objects
 * of a bucket their digests of names.
 *
 * @example Usage
 * ```ts
 * import { indexNames, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * console.log((await indexNames(capture)).path);
 * ```
 */
export async function indexNames(
  capture: Capture<unknown>,
  options: { rebuild?: boolean; signal?: AbortSignal } = {},
): Promise<IndexReport & UnmatchedCounts> {
  options = asNow(options);
  return (await import("@capseek/protocols")).indexNames(capture, options);
}

/**
 * The conversation that a packet is in; -1 is the last packet. With a flow index, only that flow's runs are read.
 *
 * @example Usage
 * ```ts
 * import { conversation, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * const talk = await conversation(capture, 1);
 * console.log(talk.client, await new Response(talk.readable("client")).text());
 * ```
 */
export async function conversation(
  capture: Capture<unknown>,
  packet: number,
  options: ConversationOptions = {},
): Promise<Conversation> {
  options = asNow(options);
  return (await import("@capseek/streams")).conversation(capture, packet, options);
}

/**
 * Each conversation that has a packet of a selection, whole, in the order of their first packets.
 *
 * @example Usage
 * ```ts
 * import { conversations, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const { number, said } of conversations(capture, { name: "localhost", limit: 2 })) {
 *   for await (const part of said) console.log(number, part.side, part.data.length);
 * }
 * ```
 */
export async function* conversations(
  capture: Capture<unknown>,
  query: ConversationQuery,
): AsyncGenerator<SelectedConversation, void> {
  query = asNow(query);
  yield* (await import("@capseek/streams")).conversations(capture, query);
}

/**
 * Runs one read-only query over the tables `sections`, `interfaces`, `blocks`, `packets`, `flows`, `connections`,
 * `requests`, `files`, `hits`, `names` and `endpoints`. It runs on a private database, which has no connection to the
 * index file or any other.
 *
 * @example Usage
 * ```ts
 * import { open, sql } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const row of sql(capture, "select protocol, count(*) from packets group by 1")) console.log(row);
 * ```
 */
export async function* sql(
  capture: Capture<unknown>,
  query: string,
  options: SqlOptions = {},
): AsyncGenerator<Record<string, SqlValue>, void> {
  options = asNow(options);
  yield* (await import("@capseek/sql")).sql(capture, query, options);
}
