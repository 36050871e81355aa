import type { Capture } from "@capseek/reader";
import { type Connection, type ConnectionQuery, listConnections } from "@capseek/streams";
import { NameReader, type Reading } from "./name_reader.ts";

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
export function connections(capture: Capture<unknown>, query: ConnectionQuery = {}): AsyncGenerator<Connection, void> {
  const names = new NameReader<string>(({ own }, { names }) => own!.own ??= names[0]);
  return listConnections<Reading<string>>(capture, query, {
    edge: names.edge,
    edgeOf: (segment, hash) => names.edgeOf(segment, hash),
    add(connection, segment, position) {
      if (connection.own?.own === undefined) names.add(connection, segment, position);
    },
    nameOf: (connection) => (names.finish(connection), connection.own?.own ?? null),
  });
}
