/** What the tables of requests and of files have in common. */
import { endpointText } from "@capseek/codec/text";
import { describeKey } from "@capseek/dissect";
import { keyAt } from "@capseek/flows/internal";
import type { Selection } from "@capseek/reader";
import {
  byTime,
  type Compare,
  conversationOf,
  type Heading,
  type Order,
  type PlaceInFiles,
  type Records,
  timeAt,
} from "@capseek/tables";
import { ORDINAL } from "../rows/request_rows.ts";
import { EARLIEST, FIRST } from "../rows/row.ts";

/**
 * Who sent a request to whom, and when.
 *
 * @internal
 */
export interface RequestEnds extends PlaceInFiles {
  /** The time of the packet in which the request begins, in nanoseconds since 1970; `null` if that has none. */
  readonly timeNs: bigint | null;
  /** The address that sent the request. */
  readonly client: string;
  /** The client's port. */
  readonly clientPort: number;
  /** The address that it went to. */
  readonly server: string;
  /** The server's port. */
  readonly serverPort: number;
}

export const ENDS_COLUMNS = {
  timeNs: "time",
  client: "address",
  clientPort: "port",
  server: "address",
  serverPort: "port",
} as const;

export const byPlace: Compare = ({ numbers: a }, aAt, { numbers: b }, bAt) =>
  a[aAt + FIRST]! - b[bAt + FIRST]! || a[aAt + ORDINAL]! - b[bAt + ORDINAL]!;

/** The text of a record begins with its name. */
export const REQUEST_ORDERS: Readonly<Record<string, Order>> = {
  number: { compare: byPlace },
  time: { compare: byTime(EARLIEST) },
  name: { compare: (a, aAt, b, bAt) => a.compareText(aAt, b, bAt), readsText: true },
};

export function endsAt(records: Records, at: number): RequestEnds {
  const { source, sourcePort, destination, destinationPort } = describeKey(keyAt(records, at));
  const timeNs = timeAt(records.numbers, at + EARLIEST);
  return { timeNs, client: source, clientPort: sourcePort!, server: destination, serverPort: destinationPort! };
}

const clientOf = (it: RequestEnds): string => endpointText(it.client, it.clientPort);
const serverOf = (it: RequestEnds): string => endpointText(it.server, it.serverPort);

export const ENDS_HEADINGS: readonly Heading<RequestEnds>[] = [
  { title: "Time", key: "timeNs", sort: "time" },
  { title: "Client", key: "client", value: clientOf },
  { title: "Server", key: "server", value: serverOf },
];

export function conversationWith(row: RequestEnds & { number: number }, numbersMove: boolean): Selection {
  return conversationOf({ number: row.number, timeNs: row.timeNs, ends: [clientOf(row), serverOf(row)] }, numbersMove);
}

/** A host and a target as people write a URL. A proxy's target has the host already. */
export function urlText(
  { name, server, serverPort, target }: Pick<RequestEnds, "server" | "serverPort"> & {
    name: string | null;
    target: string | null;
  },
): string {
  if (target?.startsWith("/") !== true) return target ?? name ?? "";
  return endpointText(name ?? server, serverPort === 80 ? null : serverPort) + target;
}
