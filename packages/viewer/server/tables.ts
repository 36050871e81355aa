import { formatTime } from "@capseek/codec";
import { endpointText, visible } from "@capseek/codec/text";
import { type EndpointQuery, endpoints, type FlowQuery, flows } from "@capseek/flows";
import { connections, type NameQuery, names, spelledExactly } from "@capseek/names";
import type { Capture, Selection } from "@capseek/reader";
import type { Connection, ConnectionQuery } from "@capseek/streams";
import type { Table, TableRow } from "../protocol.ts";
import type { Chosen } from "./request.ts";
import { joinWords } from "./words.ts";

const LISTED = 200;

/** What a table is made from. */
export interface TableRequest {
  readonly capture: Capture;
  readonly selection: Selection;
  readonly typed: Chosen["typed"];
  /** As the page has sent it. The library checks it. */
  readonly sort: string | undefined;
  readonly reverse: boolean;
  /** How many rows to pass over. */
  readonly from: number;
  readonly signal: AbortSignal;
  /** Whether packets' numbers change as files go. */
  readonly numbersMove: boolean;
}

type Listed = Omit<Table, "warnings">;

function queryOf<Sort>({ selection, sort, reverse, from, signal }: TableRequest, usual: Sort) {
  return { ...selection, sort: (sort as Sort | undefined) ?? usual, reverse, signal, limit: from + LISTED };
}

/** The items that a request wants, of those that its query gives. */
async function* wantedOf<Item>(items: AsyncIterable<Item>, { from }: TableRequest): AsyncGenerator<Item, void> {
  for await (const item of items) if (from-- <= 0) yield item;
}

/** One packet of a conversation, and that conversation's two ends as `--host` takes them. */
interface Member {
  readonly number: number;
  readonly ns: bigint | null;
  readonly ends: readonly string[];
}

/** The search for a packet's whole conversation. Where numbers move, it names the packet by its ends and its time. */
export function conversationSearch({ number, ns, ends }: Member, numbersMove: boolean, deep?: boolean): string {
  const packet = numbersMove && ns !== null
    ? [...ends.flatMap((end) => ["--host", end]), "--since", formatTime(ns), "--until", formatTime(ns + 1n)]
    : ["--packets", String(number)];
  return joinWords(["--whole", ...deep ? ["--deep"] : [], ...packet]);
}

/** The flows of a selection. */
async function flowsIn(request: TableRequest): Promise<Listed> {
  const rows: TableRow[] = [];
  let totals = { total: 0, withoutAddress: 0 };
  // Another --flow would add to the search, not narrow it.
  const kept = request.typed.filter(([name]) => name !== "--flow").flat();
  const found = flows(request.capture, {
    ...queryOf<FlowQuery["sort"]>(request, "bytes"),
    onTotals: (it) => totals = { total: it.flowCount, withoutAddress: it.nonIpPackets },
  });
  for await (const it of wantedOf(found, request)) {
    const ends = [endpointText(it.source, it.sourcePort), endpointText(it.destination, it.destinationPort)];
    const narrowing = request.numbersMove ? ends.flatMap((end) => ["--host", end]) : ["--flow", String(it.number)];
    rows.push({
      names: [...ends, it.protocol],
      figures: [it.packetCount, it.bytes],
      search: joinWords([...kept, ...narrowing]),
    });
  }
  return { ...totals, rows };
}

/** The addresses of a selection. */
async function endpointsIn(request: TableRequest): Promise<Listed> {
  const rows: TableRow[] = [];
  let totals = { total: 0, withoutAddress: 0 };
  const found = endpoints(request.capture, {
    ...queryOf<EndpointQuery["sort"]>(request, "bytes"),
    onTotals: (it) => totals = { total: it.endpointCount, withoutAddress: it.nonIpPackets },
  });
  for await (const it of wantedOf(found, request)) {
    const others = request.typed.filter(([name, value]) => name !== "--host" || value !== it.address).flat();
    rows.push({
      names: [it.address],
      figures: [it.sentPackets, it.sentBytes, it.receivedPackets, it.receivedBytes],
      search: joinWords([...others, "--host", it.address]),
    });
  }
  return { ...totals, rows };
}

function rowOfConnection(it: Connection, { numbersMove, selection }: TableRequest): TableRow {
  const ends = [endpointText(it.client, it.clientPort), endpointText(it.server, it.serverPort)];
  return {
    names: [...ends, visible(it.name ?? ""), it.end],
    figures: [
      ...[it.packetCount, it.clientBytes + it.serverBytes, it.handshakeNs === null ? null : Number(it.handshakeNs)],
      ...[it.resentPackets, it.missingBytes, it.zeroWindows],
    ],
    timeNs: it.earliestNs?.toString(),
    search: conversationSearch({ number: it.number, ns: it.earliestNs, ends }, numbersMove, selection.deep),
  };
}

/** The TCP connections that have a packet in a selection. */
async function connectionsIn(request: TableRequest): Promise<Listed> {
  const rows: TableRow[] = [];
  let total = 0;
  const found = connections(request.capture, {
    ...queryOf<ConnectionQuery["sort"]>(request, "earliest"),
    onTotals: (it) => total = it.connectionCount,
  });
  for await (const it of wantedOf(found, request)) rows.push(rowOfConnection(it, request));
  return { total, withoutAddress: 0, rows };
}

/** The names that are asked for in a selection. */
async function namesIn(request: TableRequest): Promise<Listed> {
  const rows: TableRow[] = [];
  let total = 0;
  // A name that a row shows is below any that was searched for, so it takes that one's place.
  const kept = request.typed.filter(([flag]) => flag !== "--name").flat();
  const query = { ...queryOf<NameQuery["sort"]>(request, "count"), limit: undefined };
  for await (const { name, kind, count, earliestNs } of names(request.capture, query)) {
    if (++total <= request.from || rows.length === LISTED) continue;
    rows.push({
      names: [visible(name), kind.toUpperCase()],
      figures: [count],
      timeNs: earliestNs?.toString(),
      search: kept.length === 0 && /^[a-z][\w-]*(\.[\w-]+)+$/.test(name)
        ? name
        : joinWords([...kept, "--name", spelledExactly(name)]),
    });
  }
  return { total, withoutAddress: 0, rows };
}

/** The tables, by their routes. */
export const TABLES: ReadonlyMap<string, (request: TableRequest) => Promise<Listed>> = new Map([
  ["connections", connectionsIn],
  ["names", namesIn],
  ["conversations", flowsIn],
  ["endpoints", endpointsIn],
]);
