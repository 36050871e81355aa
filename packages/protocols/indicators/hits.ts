/**
 * The table of the indicators that were found.
 *
 * @module
 */
import { InvalidSelection } from "@capseek/codec";
import { plural } from "@capseek/codec/text";
import { describeKey } from "@capseek/dissect";
import { allOf, type Capture, type Reader, type Selection } from "@capseek/reader";
import {
  byNumber,
  byTime,
  clearSpan,
  type Compare,
  listTable,
  type PlaceInFiles,
  Records,
  type RecordSink,
  type Table,
  type TableQuery,
  timeAt,
  widenSpan,
} from "@capseek/tables";
import { EARLIEST as SPAN, FIRST as NUMBER, type Row } from "../rows/row.ts";
import { RowSelection } from "../rows/selection.ts";
import { type Indicator, Indicators } from "./indicators.ts";
import { IndicatorSearch } from "./search.ts";

/** An indicator that was found, and the conversations that have it. */
export interface Hit extends PlaceInFiles {
  /** As it was given. */
  readonly indicator: string;
  /** What it was taken for. A "hash" is a file's MD5, SHA-1 or SHA-256. */
  readonly kind: "address" | "network" | "name" | "url" | "hash" | "ja4" | "community-id";
  /** How many conversations have it. */
  readonly conversationCount: number;
  /** The first packet of the first of them. */
  readonly firstPacket: number;
  /** The time of their earliest packet, in nanoseconds since 1970; `null` if none has a time. */
  readonly earliestNs: bigint | null;
  /** The time of their latest packet, likewise. */
  readonly latestNs: bigint | null;
  /** The addresses that began them, in the order of their first packets. After 256, the last item is "…". */
  readonly clients: readonly string[];
}

/** Which indicators to look for. A conversation counts if the other conditions select any of its packets. */
export interface HitQuery extends Selection {
  /** By default "first", the order of `firstPacket`. "conversations" sorts largest first. */
  readonly sort?: "first" | "conversations" | "latest";
  /** Turn the order round. */
  readonly reverse?: boolean;
  /** Stop after this many indicators. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

const [PLACE, COUNT, FIRST, EARLIEST, LATEST, WIDTH] = [0, 1, 2, 3, 5, 7];
const [MOST_CLIENTS, LONGEST_INDICATOR] = [256, 8192];

const byFirst: Compare = (a, aAt, b, bAt) => byNumber(FIRST)(a, aAt, b, bAt) || byNumber(PLACE)(a, aAt, b, bAt);

export const HITS: Table<Hit> = {
  name: "hits",
  noun: "hit",
  columns: {
    indicator: "text",
    kind: "text",
    conversationCount: "integer",
    firstPacket: "integer",
    earliestNs: "time",
    latestNs: "time",
    clients: "list",
  },
  acrossFiles: "a conversation that spans files counts in each, and a body that does has no hash",
  layout: { width: WIDTH, textBytes: 3 * LONGEST_INDICATOR + 48 * MOST_CLIENTS },
  orders: {
    first: { compare: byFirst },
    conversations: { compare: byNumber(COUNT), descends: true },
    latest: { compare: byTime(LATEST) },
  },
  tiebreak: byFirst,
  collect,
  rowAt(records, at) {
    const [indicator, kind, ...clients] = records.textAt(at).split("\n"), { numbers } = records;
    return {
      indicator: indicator!,
      kind: kind as Hit["kind"],
      conversationCount: numbers[at + COUNT]!,
      firstPacket: numbers[at + FIRST]!,
      earliestNs: timeAt(numbers, at + EARLIEST),
      latestNs: timeAt(numbers, at + LATEST),
      clients,
    };
  },
  selectionOf: ({ indicator }) => ({ indicator }),
  command: {
    headings: [
      { title: "First packet", key: "firstPacket" },
      { title: "Kind", key: "kind" },
      { title: "Conversations", key: "conversationCount" },
      { title: "Earliest", key: "earliestNs" },
      { title: "Latest", key: "latestNs" },
      {
        title: "Clients",
        key: "clients",
        value: ({ clients }) => clients.slice(0, 2).join(" ") + (clients.length > 2 ? " …" : ""),
      },
      { title: "Indicator", key: "indicator" },
    ],
    sortHelp: "conversations sorts largest first",
    help: `
A feed may mix addresses, networks, domains, URLs, hashes of files (MD5, SHA-1, SHA-256), JA4s and Community IDs. They
may be defanged, and stand on lines of their own or in CSV.`,
    examples: [
      "capseek hits huge.pcapng --indicator @feed.csv",
      "capseek slice huge.pcapng --indicator @feed.csv -o hits.pcapng",
    ],
  },
  page: { isHidden: true },
};

/** A flow of DNS whose question is missing has been begun by its server. */
function clientOf({ key }: Row): string {
  const { protocol, source, sourcePort, destination, destinationPort } = describeKey(key);
  return protocol === "UDP" && sourcePort === 53 && destinationPort !== 53 ? destination : source;
}

/** What the conversations that have one indicator add up to. */
class Sightings {
  #count = 0;
  readonly #span = new Float64Array(4);
  /** The first packet of each, but for those that can no longer be among the first. */
  #clients = new Map<string, number>();

  constructor() {
    clearSpan(this.#span, 0);
  }

  add(conversation: Row): void {
    const number = conversation.get(NUMBER), client = clientOf(conversation);
    this.#count++;
    widenSpan(this.#span, 0, conversation.records.numbers, conversation.at + SPAN);
    this.#clients.set(client, Math.min(number, this.#clients.get(client) ?? number));
    if (this.#clients.size > 4 * MOST_CLIENTS) this.#clients = new Map(this.#firstClients());
  }

  fill(record: Records, place: number, { text, kind }: Indicator): void {
    const { numbers } = record, clients = this.#firstClients();
    numbers.set([place, this.#count, clients[0]![1]]);
    numbers.set(this.#span, EARLIEST);
    const addresses = clients.map(([address], at) => at < MOST_CLIENTS ? address : "…");
    record.setText([text.slice(0, LONGEST_INDICATOR).replaceAll("\n", " "), kind, ...addresses].join("\n"));
  }

  #firstClients(): [string, number][] {
    return [...this.#clients].sort((a, b) => a[1] - b[1]).slice(0, MOST_CLIENTS + 1);
  }
}

async function collect(reader: Reader, { indicator, ...rest }: TableQuery, records: RecordSink): Promise<void> {
  if (indicator === undefined) {
    throw new InvalidSelection("Cannot list hits without indicators: give --indicator @FILE");
  }
  const indicators = new Indicators(allOf<string | readonly string[]>(indicator).flat(), rest.communitySeed);
  await using selection = await RowSelection.open(reader, rest, "conversations");
  const found = new Map<number, Sightings>(), record = new Records(HITS.layout, 1);
  const search = new IndicatorSearch(indicators, (row, places) => {
    selection.use(row);
    for (const place of places) (found.get(place) ?? found.set(place, new Sightings()).get(place)!).add(row);
  });
  const unseen = await selection.read(search.wanted);
  for (const [place, sightings] of found) {
    sightings.fill(record, place, indicators.all[place]!);
    records.add(record, 0);
  }
  const lead = found.size === 0
    ? `Of ${plural(indicators.all.length, "indicator")}, none was found`
    : "Not all could be judged";
  selection.explainNone(lead, search.hints(unseen));
}

/** Looks for a list of indicators in one pass, and gives those that were found. */
export function hits(capture: Capture<unknown>, query: HitQuery): AsyncGenerator<Hit, void> {
  return listTable(capture, HITS, query);
}
