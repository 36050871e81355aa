import { checkInteger, type Warning } from "@capseek/codec";
import { endpointText, plural } from "@capseek/codec/text";
import { describeKey } from "@capseek/dissect";
import { BYTES, FLOW_ORDERS, keyAt, PACKETS } from "@capseek/flows/internal";
import type { Capture, Reader, Selection } from "@capseek/reader";
import {
  byNumber,
  conversationOf,
  type Heading,
  listTable,
  type PlaceInFiles,
  Records,
  type RecordSink,
  type Table,
  type TableQuery,
  timeAt,
} from "@capseek/tables";
import { communityIdOf } from "./community_id.ts";
import { LONGEST_NAME_BYTES } from "./analyzers/message.ts";
import {
  ENDS,
  hasFailed,
  Health,
  isConnection,
  LACKS_HEADER,
  NO_HANDSHAKE,
  RESETTERS,
  STATES,
  UNCERTAIN,
} from "./rows/conversation_row.ts";
import { EARLIEST, FIRST, LATEST, PARTIAL } from "./rows/row.ts";
import { RowSelection } from "./rows/selection.ts";

/** One use of a TCP flow, with its health. Bytes are those of the data that was captured, each counted once. */
export interface Connection extends PlaceInFiles {
  /** That of its first packet. */
  readonly number: number;
  /** The address that sent the SYN, or else received the SYN-ACK, or else has the higher port. */
  readonly client: string;
  /** The client's port. */
  readonly clientPort: number;
  /** The other address. */
  readonly server: string;
  /** The server's port. */
  readonly serverPort: number;
  /** In both directions. */
  readonly packetCount: number;
  /** What the client sent. */
  readonly clientBytes: number;
  /** What the server sent. */
  readonly serverBytes: number;
  /** From the SYN to the handshake's third packet; `null` without them. */
  readonly handshakeNs: bigint | null;
  /** The packets that repeat a byte, a SYN or a FIN. A keep-alive is none. */
  readonly resentPackets: number;
  /** What was sent but not captured, by the sides of which any packet was. */
  readonly missingBytes: number;
  /** The packets that say that their sender has no room for more. */
  readonly zeroWindows: number;
  /** "fin" if both sides have sent one. */
  readonly end: "reset" | "fin" | "open";
  /** The earliest packet's time in nanoseconds since 1970; `null` if none has a time. */
  readonly earliestNs: bigint | null;
  /** The latest packet's time, likewise. */
  readonly latestNs: bigint | null;
  /** The first name that it asks for in TLS, HTTP, DNS or SOCKS; `null` if none was seen. */
  readonly name: string | null;
  /** How far it got. "half-open" has a SYN-ACK that was never acknowledged, and "midstream" no SYN or SYN-ACK. */
  readonly state: "unanswered" | "refused" | "half-open" | "established" | "midstream";
  /** Who sent the first reset; `null` if there was none. */
  readonly resetBy: "client" | "server" | null;
  /** The part of `missingBytes` that the snap length cut off. */
  readonly cutBytes: number;
  /** From the earliest packet to the latest; `null` if none has a time. */
  readonly durationNs: bigint | null;
  /** Its flow's Community ID, with the seed 0 or the query's `communitySeed`. */
  readonly communityId: string;
  /** The first protocol that its content shows, such as "http", "tls" or "ssh"; `null` if none is recognized. */
  readonly service: string | null;
  /** Whether it comes from stored tables, and its first packets have been deleted since. `number` is the first left. */
  readonly isPartial: boolean;
}

/** Which connections to list, and in what order. One is listed, whole, if any of its packets is selected. */
export interface ConnectionQuery extends Selection {
  /** Only those that were never established: unanswered, refused or half-open. */
  readonly failed?: boolean;
  /** By default "number". All but that and the times sort largest first, and "end" has the resets first. */
  readonly sort?:
    | "number"
    | "packets"
    | "bytes"
    | "duration"
    | "earliest"
    | "latest"
    | "handshake"
    | "resent"
    | "missing"
    | "zero-windows"
    | "end";
  /** Turn the order round. */
  readonly reverse?: boolean;
  /** Stop after this many connections. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
  /** Called before the first connection, with how many there are without a limit. */
  readonly onTotals?: (totals: { readonly connectionCount: number }) => void;
}

const { SERVER_BYTES, HANDSHAKE, RESENT, MISSING, ZERO_WINDOWS, END, STATE, RESET_BY, CUT } = Health;

const clientOf = (it: Connection): string => endpointText(it.client, it.clientPort);
const serverOf = (it: Connection): string => endpointText(it.server, it.serverPort);

const CLIENT_AND_SERVER: Heading<Connection>[] = [
  { title: "Client", key: "client", value: clientOf },
  { title: "Server", key: "server", value: serverOf },
];

const HANDSHAKE_AND_RESENT: Heading<Connection>[] = [
  { title: "Handshake", key: "handshakeNs", sort: "handshake" },
  {
    title: "Resent",
    key: "resentPackets",
    sort: "resent",
    isFault: (it) => it.resentPackets > 0,
    selectionOf: (it) => ({
      resent: true,
      host: { all: [clientOf(it), serverOf(it)] },
      ...it.earliestNs !== null && { since: it.earliestNs, until: it.latestNs! + 1n },
    }),
  },
];

export const CONNECTIONS: Table<Connection> = {
  name: "connections",
  noun: "TCP connection",
  columns: {
    number: "integer",
    client: "address",
    clientPort: "port",
    server: "address",
    serverPort: "port",
    packetCount: "integer",
    clientBytes: "bytes",
    serverBytes: "bytes",
    handshakeNs: "duration",
    resentPackets: "integer",
    missingBytes: "bytes",
    zeroWindows: "integer",
    end: "text",
    earliestNs: "time",
    latestNs: "time",
    name: "text",
    state: "text",
    resetBy: "text",
    cutBytes: "bytes",
    durationNs: "duration",
    communityId: "text",
    service: "text",
    isPartial: "flag",
  },
  revision: 2,
  filters: { failed: { flag: "--failed", help: "only those that were unanswered, refused or left half-open" } },
  acrossFiles: "a connection that spans files has a row in each",
  layout: { width: CUT + 1, textBytes: LONGEST_NAME_BYTES + 64 },
  orders: {
    ...FLOW_ORDERS,
    "handshake": { compare: byNumber(HANDSHAKE), descends: true },
    "resent": { compare: byNumber(RESENT), descends: true },
    "missing": { compare: byNumber(MISSING), descends: true },
    "zero-windows": { compare: byNumber(ZERO_WINDOWS), descends: true },
    "end": { compare: byNumber(END), descends: true },
  },
  tiebreak: byNumber(FIRST),
  collect,
  rowAt(records, at, { communitySeed = 0, usedKeys }) {
    const { numbers } = records, key = keyAt(records, at);
    const { source, sourcePort, destination, destinationPort } = describeKey(key);
    const [name, service] = records.textAt(at).split("\n");
    const earliestNs = timeAt(numbers, at + EARLIEST), latestNs = timeAt(numbers, at + LATEST);
    return {
      number: numbers[at + FIRST]!,
      client: source,
      clientPort: sourcePort!,
      server: destination,
      serverPort: destinationPort!,
      packetCount: numbers[at + PACKETS]!,
      clientBytes: numbers[at + BYTES]! - numbers[at + SERVER_BYTES]!,
      serverBytes: numbers[at + SERVER_BYTES]!,
      handshakeNs: numbers[at + HANDSHAKE] === NO_HANDSHAKE ? null : BigInt(numbers[at + HANDSHAKE]!),
      resentPackets: numbers[at + RESENT]!,
      missingBytes: numbers[at + MISSING]!,
      zeroWindows: numbers[at + ZERO_WINDOWS]!,
      end: ENDS[numbers[at + END]!]!,
      earliestNs,
      latestNs,
      name: name || null,
      state: STATES[numbers[at + STATE]!]!,
      resetBy: RESETTERS[numbers[at + RESET_BY]!] ?? null,
      cutBytes: numbers[at + CUT]!,
      durationNs: earliestNs === null ? null : latestNs! - earliestNs,
      communityId: usedKeys?.includes("communityId") === false ? "" : communityIdOf(key, communitySeed),
      service: service || null,
      isPartial: numbers[at + PARTIAL]! > 0,
    };
  },
  selectionOf: (it, numbersMove) =>
    conversationOf({ number: it.number, timeNs: it.earliestNs, ends: [clientOf(it), serverOf(it)] }, numbersMove),
  command: {
    headings: [
      { title: "Number", key: "number" },
      ...CLIENT_AND_SERVER,
      { title: "State", key: "state" },
      { title: "Service", key: "service" },
      { title: "Duration", key: "durationNs", isLong: true },
      { title: "Packets", key: "packetCount" },
      { title: "Sent", key: "clientBytes" },
      { title: "Received", key: "serverBytes" },
      ...HANDSHAKE_AND_RESENT,
      { title: "Lost", key: "missingBytes", value: (it) => it.missingBytes - it.cutBytes },
      { title: "Cut", key: "cutBytes" },
      { title: "End", key: "end" },
      { title: "Zero windows", key: "zeroWindows" },
      { title: "Earliest", key: "earliestNs" },
      { title: "Name", key: "name" },
    ],
    sortHelp: "all but number, earliest and latest sort largest first; end has resets first",
    help: `
A connection is listed, whole, if any of its packets is selected. Sent and Received are the client's bytes of data,
each counted once. Lost bytes were sent in packets that the capture lacks, and Cut bytes were cut off by the snap
length.`,
    examples: [
      "capseek connections huge.pcapng --sort resent --count 10",
      "capseek connections huge.pcapng --stream-contains password --ignore-case",
      "capseek stream huge.pcapng 47",
    ],
  },
  page: {
    defaultOrder: "earliest",
    headings: [
      ...CLIENT_AND_SERVER,
      { title: "Name", key: "name" },
      { title: "First seen", key: "earliestNs", sort: "earliest" },
      { title: "Packets", key: "packetCount", sort: "packets" },
      { title: "Data", key: "clientBytes", value: (it) => it.clientBytes + it.serverBytes, sort: "bytes" },
      ...HANDSHAKE_AND_RESENT,
      { title: "Missing", key: "missingBytes", sort: "missing", isFault: (it) => it.missingBytes > 0 },
      { title: "Zero win.", key: "zeroWindows", sort: "zero-windows", isFault: (it) => it.zeroWindows > 0 },
      { title: "End", key: "end", sort: "end", isFault: (it) => it.end === "reset" },
      { title: "State", key: "state", isFault: (it) => it.state !== "established" && it.state !== "midstream" },
    ],
  },
};

function uncertainWarning(count: number): Warning {
  const message = `In ${plural(count, "connection")}, data came behind more gaps than can be remembered: ` +
    "it is counted as resent, though it may have filled one";
  return { code: "INCOMPLETE_STREAM", message };
}

function headerlessWarning(count: number): Warning {
  const message = `In ${
    plural(count, "connection")
  }, the snap length cut off TCP's flags, so only the packets are counted`;
  return { code: "NOT_EXAMINED", message };
}

async function collect(reader: Reader, query: TableQuery & { failed?: boolean }, records: RecordSink): Promise<void> {
  checkInteger("a Community ID's seed", query.communitySeed ?? 0, 0, 0xffff);
  await using selection = await RowSelection.open(reader, query, "conversations");
  const record = new Records(CONNECTIONS.layout, 1);
  let uncertainCount = 0, headerlessCount = 0;
  await selection.read({
    readsTcp: "name",
    conversation(row) {
      if (!isConnection(row) || (query.failed && !hasFailed(row))) return;
      selection.list(row, records, record);
      headerlessCount += +(row.get(LACKS_HEADER) === 2);
      uncertainCount += row.get(UNCERTAIN);
    },
  });
  if (uncertainCount > 0) reader.context.warn(uncertainWarning(uncertainCount));
  if (headerlessCount > 0) reader.context.warn(headerlessWarning(headerlessCount));
}

/** A capture's TCP connections, with their health and their names. */
export function connections(capture: Capture<unknown>, query: ConnectionQuery = {}): AsyncGenerator<Connection, void> {
  return listTable(capture, CONNECTIONS, query, {
    onTotals: ({ rowCount }) => query?.onTotals?.({ connectionCount: rowCount }),
  });
}
