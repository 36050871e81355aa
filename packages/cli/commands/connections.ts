import type { Command } from "commander";
import { connections } from "@capseek/names";
import type { Connection, ConnectionQuery } from "@capseek/streams";
import { INPUT_HELP, reading } from "../input.ts";
import { selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../selection.ts";
import { say } from "../terminal.ts";
import { writeEndpoint } from "../text/describe.ts";
import { plural } from "../text/format.ts";
import {
  type Layout,
  type ListingFlags,
  printListing,
  ranked,
  type RankFlags,
  rankingOf,
  withSelection,
} from "../text/listing.ts";

type Flags = ListingFlags & SelectionFlags & RankFlags<ConnectionQuery["sort"]>;

// deno-fmt-ignore
const ORDERS = [
  "number", "packets", "bytes", "duration", "earliest", "latest", "handshake", "resent", "missing", "zero-windows",
  "end",
];

const COLUMNS_HELP = `
A connection is listed, whole, if any of its packets is selected. Sent and Received are the client's bytes of data,
each counted once. Missing bytes were sent, but are not in the capture.`;

/** Adds `connections`. */
export function define(program: Command): void {
  const command = program.command("connections")
    .argument("<input...>", INPUT_HELP)
    .addHelpText("after", COLUMNS_HELP);
  reading(
    selecting(ranked(command, "all but number, earliest and latest sort largest first; end has resets first", ORDERS)),
    [
      "capseek connections huge.pcapng --sort resent --count 10",
      "capseek connections huge.pcapng --stream-contains password --ignore-case",
      "capseek stream huge.pcapng 47",
    ],
  ).action(run);
}

async function run(inputs: string[], flags: Flags): Promise<void> {
  const selection = selectionOf(flags);
  const layout = layoutOf(await timeFormatterOf(flags));
  let count = 0;
  const query: ConnectionQuery = { ...selection, ...rankingOf(flags), onTotals: (all) => count = all.connectionCount };
  await withSelection(inputs, flags, selection, (capture) => printListing(connections(capture, query), layout, flags));
  say(plural(count, "TCP connection"));
}

function layoutOf(timeText: (ns: bigint | null) => string): Layout<Connection> {
  return {
    // deno-fmt-ignore
    keys: [
      "number", "client", "clientPort", "server", "serverPort", "packetCount", "clientBytes", "serverBytes",
      "handshakeNs", "resentPackets", "missingBytes", "zeroWindows", "end", "earliestNs", "latestNs", "name",
    ],
    // deno-fmt-ignore
    titles: [
      ">Number", "Client", "Server", ">Packets", ">Sent", ">Received", ">Handshake", ">Resent", ">Missing",
      ">Zero windows", "End", "Earliest", "Name",
    ],
    write(connection, cells) {
      const { packetCount, clientBytes, serverBytes, handshakeNs, resentPackets, missingBytes } = connection;
      cells.number(connection.number).end();
      writeEndpoint(cells, connection.client, connection.clientPort);
      writeEndpoint(cells, connection.server, connection.serverPort);
      cells.number(packetCount).end().number(clientBytes).end().number(serverBytes).end();
      cells.text(handshakeNs === null ? "" : `${(Number(handshakeNs) / 1e6).toFixed(3)} ms`).end();
      cells.number(resentPackets).end().number(missingBytes).end().number(connection.zeroWindows).end();
      cells.text(connection.end).end().time(connection.earliestNs, timeText).end().text(connection.name ?? "").end();
    },
  };
}
