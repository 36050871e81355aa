import type { ServerResponse } from "node:http";
import { CaptureError, invalid, type Packet } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
import { MemoryFile } from "@capseek/handlers";
import { type Selection, selectsConversations } from "@capseek/reader";
import { conversation, type SideName } from "@capseek/streams";
import type { Table } from "@capseek/tables";
import type {
  Command,
  PacketDetails,
  Place,
  ProtocolTree,
  Row,
  SearchHits,
  SearchState,
  Status,
  StreamPage,
  TablePage,
  WorkState,
} from "../protocol.ts";
import { Download } from "./download.ts";
import { detailsOf, numberAt, packetWith, rowOf, rowsOf } from "./packets.ts";
import { type Chosen, chosenBy, instantIn, integerIn } from "./request.ts";
import { FIRST_ROWS, Searches } from "./search.ts";
import type { Session } from "./session.ts";
import type { Setup } from "./setup.ts";
import { patternFor } from "./stream_pages.ts";
import { type StreamName, Streams } from "./streams.ts";
import { kindOf, pageOf, SHOWN_TABLES } from "./tables.ts";
import { trafficIn } from "./timeline.ts";
import { pdmlOf } from "./tshark.ts";
import { commandLine, joinWords } from "./words.ts";
import { keepLatest, lendTo, shareOf, type Work } from "./work.ts";

const MOST_ROWS = 1000;
const MOST_PERIODS = 4000;
const DOWNLOAD_NAME = "selection.pcapng";

/** So many tables are kept, for Back. */
const KEPT_TABLES = 16;

/** A table is made from a search's matches if they are no more ranges than this. */
const MOST_RANGES = 20_000;

/** Of a search's flags, so many characters are shown. */
const MOST_SHOWN = 200;

type Route = (query: URLSearchParams, work: Work) => unknown;
type FileRoute = (query: URLSearchParams, response: ServerResponse, signal: AbortSignal) => Promise<void>;

/** What the page can ask about the capture. */
export class Routes {
  /** Those that answer with a file. */
  readonly downloads: ReadonlyMap<string, FileRoute> = new Map<string, FileRoute>([
    ["download", (...request) => this.#download(...request)],
    ["stream-download", (...request) => this.#downloadSide(...request)],
  ]);
  readonly #json = new Map<string, Route>([
    ["status", (): Status => ({ ...this.#session.status(), tables: SHOWN_TABLES.map(kindOf) })],
    ["timeline", (query, { signal }) => this.#timeline(query, signal)],
    ["search", (query) => this.#searchState(query)],
    ["leave", (query) => this.#leave(query)],
    ["hits", (query) => this.#hits(query)],
    ["rows", (query) => this.#rows(query)],
    ["locate", (query, { signal }) => this.#locate(query, signal)],
    ["packet", (query) => this.#details(query)],
    ["tree", (query, { signal }) => this.#tree(query, signal)],
    ["stream", (query, work) => this.#stream(query, work)],
    ...SHOWN_TABLES.map((it): [string, Route] => [kindOf(it).route, (query, work) => this.#table(it, query, work)]),
    ["progress", (query): WorkState => this.#underWay.get(query.get("of") ?? "") ?? {}],
    ["command", (query) => this.#command(query)],
  ]);
  readonly #session: Session;
  readonly #setup: Setup;
  readonly #searches = new Searches();
  readonly #streams = new Streams();
  readonly #tables = new Map<string, TablePage>();
  /** The requests that are being worked on, by their routes and parameters. */
  readonly #underWay = new Map<string, WorkState>();

  constructor(session: Session, setup: Setup) {
    this.#session = session;
    this.#setup = setup;
  }

  /** Whether this route answers in JSON. */
  has(route: string): boolean {
    return this.#json.has(route);
  }

  /** The answer of such a route. `signal` is aborted when the page no longer waits for it. */
  async answer(route: string, query: URLSearchParams, signal: AbortSignal): Promise<unknown> {
    const key = `${route}?${query}`;
    try {
      const onProgress: Work["onProgress"] = (it) => void this.#underWay.set(key, { progress: shareOf(it) });
      return await this.#json.get(route)!(query, { signal, onProgress });
    } finally {
      this.#underWay.delete(key);
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.#searches.close(), this.#streams.close()]);
  }

  #chosen(query: URLSearchParams): Promise<Chosen> {
    return chosenBy(query, this.#session.indexed().reader, this.#setup);
  }

  /** Whether packets' numbers change as files go. */
  get #numbersMove(): boolean {
    return this.#session.snapshot?.summary.fileCount !== undefined;
  }

  async #download(query: URLSearchParams, response: ServerResponse, signal: AbortSignal): Promise<void> {
    const { selection } = await this.#chosen(query);
    const file = new Download(response, { name: DOWNLOAD_NAME, type: "application/x-pcapng" }, signal);
    const output = { name: "the download", write: (bytes: Uint8Array) => file.write(bytes) };
    await this.#setup.slice(this.#session.indexed().capture, output, { ...selection, format: "pcapng", signal });
    file.end();
  }

  async #downloadSide(query: URLSearchParams, response: ServerResponse, signal: AbortSignal): Promise<void> {
    const { packet, side, deep } = await this.#streamName(query);
    if (!side) throw invalid("Cannot download both sides of a stream as one file: name a side");
    await using talk = await conversation(this.#session.indexed().capture, packet, { deep, signal });
    const name = `stream-${talk.number}-${side}.bin`;
    const file = new Download(response, { name, type: "application/octet-stream" }, signal);
    await file.writeAll(talk.readable(side));
    file.end();
  }

  async #streamName(query: URLSearchParams): Promise<StreamName> {
    const side = query.get("side") ?? undefined;
    if (side !== undefined && side !== "client" && side !== "server") {
      throw invalid(`Cannot read the side "${side}": expected "client" or "server"`);
    }
    return { packet: (await this.#packet(query)).number, side: side as SideName | undefined, deep: query.has("deep") };
  }

  async #stream(query: URLSearchParams, work: Work): Promise<StreamPage> {
    const find = query.get("find");
    const request = {
      number: query.has("page") ? Math.max(1, integerIn(query, "page")) : 1,
      pattern: find ? patternFor(find, query.has("hex")) : undefined,
      seeks: query.has("seek"),
    };
    return await this.#streams.page(this.#session.indexed(), await this.#streamName(query), request, work);
  }

  async #table(table: Table, query: URLSearchParams, work: Work): Promise<TablePage> {
    const [snapshot, chosen] = [this.#session.indexed(), await this.#chosen(query)];
    const [sort, reverse] = [query.get("sort") ?? undefined, query.has("reverse")];
    const from = query.has("from") ? integerIn(query, "from") : 0;
    const key = JSON.stringify([
      table.name,
      snapshot.generation,
      snapshot.summary.packetCount,
      chosen.typed,
      chosen.flags,
      sort,
      reverse,
      from,
    ]);
    let page = this.#tables.get(key);
    if (!page) {
      const { capture, warnings } = lendTo(snapshot, work), { signal } = work;
      const selection = await this.#found(chosen) ?? chosen.selection;
      const request = {
        capture,
        selection,
        sort,
        reverse,
        from,
        signal,
        typed: chosen.typed,
        numbersMove: this.#numbersMove,
      };
      page = { ...await pageOf(table, request), warnings };
    }
    keepLatest(this.#tables, key, page, KEPT_TABLES);
    return page;
  }

  /** A selection that is slow to make, as the packets that its search has found. */
  async #found(chosen: Chosen): Promise<Selection | undefined> {
    const { filter, contains, deep } = chosen.selection;
    if (!selectsConversations(chosen.selection) && (filter ?? contains) === undefined) return undefined;
    const search = await this.#searches.known(this.#session.indexed(), chosen);
    const packets = search?.state.state === "done" ? search.matches.ranges(MOST_RANGES) : undefined;
    return packets?.length ? { packets, deep } : undefined;
  }

  #timeline(query: URLSearchParams, signal: AbortSignal): ReturnType<typeof trafficIn> {
    const snapshot = this.#session.indexed();
    const since = instantIn(query, "since") ?? snapshot.summary.earliestNs ?? 0n;
    const until = instantIn(query, "until") ?? (snapshot.summary.latestNs ?? 0n) + 1n;
    if (until <= since) throw invalid("Cannot draw a window that ends before it begins");
    return trafficIn(snapshot, { since, until, signal, periods: integerIn(query, "periods", MOST_PERIODS) || 1 });
  }

  async #searchState(query: URLSearchParams): Promise<SearchState> {
    const [snapshot, chosen, action] = [this.#session.indexed(), await this.#chosen(query), query.get("action")];
    const search = await this.#searches.of(snapshot, chosen, action);
    const { meaning, typed, selection: { deep } } = chosen;
    const flags = visible(joinWords(typed.flat()).slice(0, MOST_SHOWN));
    const read = { deep, meaning: typed.length > 0 ? { text: meaning, flags } : undefined };
    if (!search) return { ...read, state: "done", count: snapshot.summary.packetCount, progress: 1, warnings: [] };
    await search.briefly();
    if (search.firstRows.length === 0) {
      search.firstRows = await rowsOf(snapshot, search.matches.numbersAt(0, FIRST_ROWS), deep);
    }
    return { ...read, ...search.state, firstRows: search.firstRows };
  }

  /** The page has gone on to another search. */
  async #leave(query: URLSearchParams): Promise<null> {
    (await this.#searches.known(this.#session.indexed(), await this.#chosen(query)))?.leave();
    return null;
  }

  async #hits(query: URLSearchParams): Promise<SearchHits> {
    const [since = 0n, until = 0n] = [instantIn(query, "from"), instantIn(query, "to")];
    if (until <= since) throw invalid("Cannot draw a window that ends before it begins");
    const search = await this.#searches.known(this.#session.indexed(), await this.#chosen(query));
    const packets = search?.hits.within(since, until, integerIn(query, "periods", MOST_PERIODS) || 1) ?? [];
    return { since: String(since), until: String(until), packets };
  }

  async #rows(query: URLSearchParams): Promise<Row[]> {
    const [from, count] = [integerIn(query, "from"), integerIn(query, "count", MOST_ROWS)];
    const { snapshot, preview } = this.#session;
    if (!snapshot) return preview.slice(from, from + count).map((packet) => rowOf(packet));
    const chosen = await this.#chosen(query);
    const search = await this.#searches.of(snapshot, chosen);
    const length = Math.max(0, Math.min(count, snapshot.summary.packetCount - from));
    const numbers = search?.matches.numbersAt(from, count) ?? Array.from({ length }, (_, at) => from + at + 1);
    return await rowsOf(snapshot, numbers, chosen.selection.deep);
  }

  async #locate(query: URLSearchParams, signal: AbortSignal): Promise<Place> {
    const { packetCount } = this.#session.indexed().summary;
    const search = await this.#searches.of(this.#session.indexed(), await this.#chosen(query));
    await search?.briefly();
    const asked = query.has("time")
      ? await numberAt(this.#session.indexed(), query, signal)
      : Math.max(1, integerIn(query, "number"));
    const wanted = asked ?? packetCount;
    if (search?.isAhead(wanted)) return { pending: true, note: "The search has not come that far yet" };
    const count = search?.matches.count ?? packetCount;
    if (count === 0) return { note: "There is no packet to go to" };
    const position = Math.min(count - 1, search ? search.matches.positionOf(wanted) : wanted - 1);
    const number = search ? search.matches.numbersAt(position, 1)[0]! : position + 1;
    const note = asked === undefined
      ? "No packet is that late, so this is the last"
      : asked > packetCount
      ? `The capture ends with packet ${packetCount}`
      : number !== asked && !query.has("time")
      ? `Packet ${asked} is not in the selection, so this is the ${number > asked ? "next" : "last"} that is`
      : undefined;
    return { position, number, note };
  }

  async #details(query: URLSearchParams): Promise<PacketDetails> {
    return detailsOf(await this.#packet(query), this.#numbersMove, query.has("deep"));
  }

  async #packet(query: URLSearchParams): Promise<Packet> {
    const number = integerIn(query, "number");
    const { snapshot, preview } = this.#session;
    if (snapshot && query.has("identity")) return await packetWith(snapshot, query.get("identity")!, number);
    const packet = snapshot ? await snapshot.capture.packet(number) : preview[number - 1];
    if (packet) return packet;
    throw new CaptureError(
      "NOT_FOUND",
      `Cannot find packet ${number}${snapshot ? "" : " until the index has been built"}`,
    );
  }

  async #tree(query: URLSearchParams, signal: AbortSignal): Promise<ProtocolTree> {
    const [number, file] = [integerIn(query, "number"), new MemoryFile()];
    const { capture } = this.#session.indexed();
    await this.#setup.slice(capture, file, { from: number, to: number, format: "pcapng", signal });
    return { pdml: await pdmlOf(file.bytes(), signal) };
  }

  async #command(query: URLSearchParams): Promise<Command> {
    const { flags } = await this.#chosen(query);
    const damage = this.#session.indexed().summary.damage ? ["--allow-damage"] : [];
    const inputs = this.#setup.inputs.map((input) => /^-./.test(input) ? `./${input}` : input);
    return { text: commandLine(["capseek", "slice", ...inputs, ...flags.flat(), ...damage, "-o", DOWNLOAD_NAME]) };
  }
}
