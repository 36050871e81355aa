import { type Warning, withJson } from "@capseek/codec";
import { describeKey, reverse } from "@capseek/dissect";
import {
  type Aggregation,
  BYTES,
  EARLIEST,
  FIRST,
  FLOW_ORDERS,
  FLOW_WIDTH,
  LATEST,
  listAggregated,
  PACKETS,
  Rows,
  type SortKey,
  timeAt,
} from "@capseek/flows/internal";
import { type Capture, PacketSet, seekableIf, type Selection, selectsBeyond } from "@capseek/reader";
import { preselect } from "./select/preselect.ts";
import type { ConversationState } from "./tracking/conversation.ts";
import { TCP, transportOf } from "./tracking/segment.ts";
import type { Follower } from "./tracking/table.ts";
import { Tracker } from "./tracking/tracker.ts";
import { countText } from "./words.ts";

/** One use of a TCP flow, with its health. Bytes are those of the data that was captured, each counted once. */
export interface Connection {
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
  /** The packets that carry a byte that was seen before. A keep-alive is none. */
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
  /** The first name that it asks for in TLS, HTTP or DNS; `null` if none was seen. */
  readonly name: string | null;
}

/** Follows connections to read their names. */
export interface Namer<Own> extends Omit<Follower<Own>, "end"> {
  /** Called in place of `end`. */
  nameOf(connection: ConversationState<Own>): string | null;
}

/** Which connections to list, and in what order. One is listed, whole, if any of its packets is selected. */
export interface ConnectionQuery extends Selection {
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

// A row is a flow's, whose key's source is the client, and then these.
const [CLIENT_BYTES, HANDSHAKE, RESENT, MISSING, ZERO_WINDOWS, END, NAME, WIDTH] = Array.from(
  { length: 8 },
  (_, at) => FLOW_WIDTH + at,
) as [number, number, number, number, number, number, number, number];

const ENDS = ["open", "fin", "reset"] as const;

/** Stands for a handshake that was not seen, and sorts as the smallest. */
const NO_HANDSHAKE = -Number.MAX_VALUE;

function largest(total: number): SortKey {
  return { descends: true, compare: (a, aAt, b, bAt) => a.numbers[aAt + total]! - b.numbers[bAt + total]! };
}

function fill(row: Rows, connection: ConversationState, key: Int32Array): void {
  const { numbers } = row, { sides, client } = connection;
  row.setKey(key);
  if (client === 1) reverse(row.words);
  numbers[FIRST] = connection.number;
  numbers[PACKETS] = connection.packetCount;
  numbers[BYTES] = sides[0].byteCount + sides[1].byteCount;
  numbers[EARLIEST] = connection.earliestHigh;
  numbers[EARLIEST + 1] = connection.earliestLow;
  numbers[LATEST] = connection.latestHigh;
  numbers[LATEST + 1] = connection.latestLow;
  numbers[CLIENT_BYTES] = sides[client]!.byteCount;
  numbers[HANDSHAKE] = connection.handshakeNs ?? NO_HANDSHAKE;
  numbers[RESENT] = connection.resentPackets;
  numbers[MISSING] = connection.missingBytes;
  numbers[ZERO_WINDOWS] = connection.zeroWindows;
  numbers[END] = ENDS.indexOf(connection.end);
}

function uncertainWarning(count: number): Warning {
  const message = `In ${countText(count, "connection")}, data came behind more gaps than can be remembered: ` +
    "it is counted as resent, though it may have filled one";
  return { code: "INCOMPLETE_STREAM", message };
}

/** A row has the place of its name among `names`. */
const aggregationWith = <Own>(namer: Namer<Own>, names: (string | null)[] = []): Aggregation<Connection> => ({
  name: "connections",
  width: WIDTH,
  orders: new Map([
    ...FLOW_ORDERS,
    ["handshake", largest(HANDSHAKE)],
    ["resent", largest(RESENT)],
    ["missing", largest(MISSING)],
    ["zero-windows", largest(ZERO_WINDOWS)],
    ["end", largest(END)],
  ]),
  async collect(given, query, rows) {
    const { deep, signal } = query, isSelection = selectsBeyond(query);
    await using seekable = await seekableIf(isSelection, given, signal);
    const { reader } = seekable, row = new Rows(WIDTH, 1);
    const preselected = isSelection
      ? await preselect(reader, { ...query, whole: undefined, leadsToConversations: true }, true)
      : undefined;
    const withPreselected = new PacketSet();
    let uncertainCount = 0;
    const places = new Map<string | null, number>();
    const tracker = new Tracker<Own>(reader, {
      edge: namer.edge,
      takesAlone: ({ key }) => transportOf(key) !== TCP,
      edgeOf: namer.edgeOf,
      add(connection, segment, position) {
        if (preselected?.packets.has(segment.packet)) withPreselected.add(connection.id);
        namer.add(connection, segment, position);
      },
      end(connection, key) {
        const name = namer.nameOf(connection);
        if (preselected && !withPreselected.has(connection.id)) return;
        fill(row, connection, key);
        if (!places.has(name)) places.set(name, names.push(name) - 1);
        row.numbers[NAME] = places.get(name)!;
        rows.add(row, 0);
        uncertainCount += +connection.sides.some((side) => side.isUncertain);
      },
    }, { deep, signal, flows: preselected?.flows });
    if (!preselected?.packets.isEmpty) await tracker.run();
    const warning = !preselected && tracker.passedOver.warning();
    if (warning) reader.context.warn(warning);
    if (uncertainCount > 0) reader.context.warn(uncertainWarning(uncertainCount));
    return { shortPackets: 0, nonIpPackets: 0 };
  },
  itemAt(rows, at) {
    const { numbers } = rows, { source, sourcePort, destination, destinationPort } = describeKey(rows.keyAt(at));
    return withJson({
      number: numbers[at + FIRST]!,
      client: source,
      clientPort: sourcePort!,
      server: destination,
      serverPort: destinationPort!,
      packetCount: numbers[at + PACKETS]!,
      clientBytes: numbers[at + CLIENT_BYTES]!,
      serverBytes: numbers[at + BYTES]! - numbers[at + CLIENT_BYTES]!,
      handshakeNs: numbers[at + HANDSHAKE] === NO_HANDSHAKE ? null : BigInt(numbers[at + HANDSHAKE]!),
      resentPackets: numbers[at + RESENT]!,
      missingBytes: numbers[at + MISSING]!,
      zeroWindows: numbers[at + ZERO_WINDOWS]!,
      end: ENDS[numbers[at + END]!]!,
      earliestNs: timeAt(numbers, at + EARLIEST),
      latestNs: timeAt(numbers, at + LATEST),
      name: names[numbers[at + NAME]!] ?? null,
    });
  },
});

/** A capture's TCP connections. */
export function listConnections<Own>(
  capture: Capture<unknown>,
  query: ConnectionQuery,
  namer: Namer<Own>,
): AsyncGenerator<Connection, void> {
  return listAggregated(
    capture,
    aggregationWith(namer),
    query,
    (_, connectionCount) => query?.onTotals?.({ connectionCount }),
  );
}
