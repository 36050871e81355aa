import { CaptureError, formatTime, invalid, type Packet } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
import { MemoryFile } from "@capseek/handlers";
import { allOf, type Selection, selectsConversations } from "@capseek/reader";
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
  Troubles,
  WorkState,
} from "../protocol.ts";
import { downloadName } from "./downloads.ts";
import { identityOf } from "./identity.ts";
import { locate } from "./search/locate.ts";
import { detailsOf, packetsAt, rowOf, rowsOf } from "./packets.ts";
import { type Chosen, chosenBy, instantIn, integerIn, packetIn, streamIn } from "./request.ts";
import { FIRST_ROWS, Searches } from "./search/search.ts";
import type { Session } from "./session.ts";
import type { Setup } from "./setup.ts";
import { patternFor } from "./stream/stream_pages.ts";
import { Streams } from "./stream/streams.ts";
import { summaryOf } from "./summary.ts";
import { kindOf, pageOf, SHOWN_TABLES, type TableRequest } from "./tables.ts";
import { trafficIn } from "./timeline.ts";
import { troublesOf } from "./troubles.ts";
import { pdmlOf } from "./tshark.ts";
import { commandLine, joinWords } from "./words.ts";
import { keepLatest, lendTo, shareOf, type Work } from "./work.ts";

const MOST_ROWS = 1000;
const MOST_PERIODS = 4000;

/** So many tables are kept, for Back. */
const KEPT_TABLES = 16;

/** A table is made from a search's matches if they are no more ranges than this. */
const MOST_RANGES = 20_000;

/** Of a search's flags, so many characters are shown. */
const MOST_SHOWN = 200;

type Route = (query: URLSearchParams, work: Work) => unknown;

/** What the page can ask about the capture. */
export class Routes {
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
    ...SHOWN_TABLES.map((
      it,
    ): [string, Route] => [
      kindOf(it).route,
      (query, work) => this.#table(query, work, (request) => pageOf(it, request), it.name),
    ]),
    ["summary", (query, work) => this.#table(query, work, summaryOf, "summary")],
    ["troubles", (query, { signal }) => this.#troubles(query, signal)],
    ["progress", (query): WorkState => this.#underWay.get(query.get("of") ?? "") ?? {}],
    ["command", (query) => this.#command(query)],
  ]);
  readonly #session: Session;
  readonly #setup: Setup;
  readonly #searches = new Searches();
  readonly #streams = new Streams();
  readonly #tables = new Map<string, object>();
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
    return chosenBy(query, this.#session.indexed(), this.#setup);
  }

  /** Whether packets' numbers change as files go. */
  get #numbersMove(): boolean {
    return this.#session.snapshot?.summary.fileCount !== undefined;
  }

  async #stream(query: URLSearchParams, work: Work): Promise<StreamPage> {
    const find = query.get("find");
    const request = {
      number: query.has("page") ? Math.max(1, integerIn(query, "page")) : query.has("seek") ? 1 : undefined,
      pattern: find ? patternFor(find, query.has("hex")) : undefined,
      seeks: query.has("seek"),
    };
    const snapshot = this.#session.indexed();
    return await this.#streams.page(snapshot, await streamIn(query, snapshot), request, work);
  }

  /** A page of a table, or the summary. */
  async #table(
    query: URLSearchParams,
    work: Work,
    make: (request: TableRequest) => Promise<object>,
    name: string,
  ): Promise<object> {
    const [snapshot, chosen] = [this.#session.indexed(), await this.#chosen(query)];
    const order = {
      sort: query.get("sort") ?? undefined,
      reverse: query.has("reverse"),
      failed: query.has("failed"),
      from: query.has("from") ? integerIn(query, "from") : 0,
    };
    const key = JSON.stringify([
      name,
      snapshot.generation,
      snapshot.summary.packetCount,
      chosen.typed,
      chosen.flags,
      order,
    ]);
    let page = this.#tables.get(key);
    if (!page) {
      const { capture, warnings } = lendTo(snapshot, work), { signal } = work;
      const selection = await this.#found(chosen, name) ?? chosen.selection,
        typed = await this.#withoutLast(chosen, signal);
      page = {
        ...await make({ capture, selection, typed, ...order, signal, numbersMove: this.#numbersMove }),
        warnings,
      };
    }
    keepLatest(this.#tables, key, page, KEPT_TABLES);
    return page;
  }

  /** The typed flags, with the packet at which `--last` begins in its place. A row's own last packets would be others. */
  async #withoutLast({ selection, typed }: Chosen, signal: AbortSignal): Promise<Chosen["typed"]> {
    const { capture, summary } = this.#session.indexed();
    for await (
      const { number, timestampNs } of selection.last ? capture.packets({ ...selection, limit: 1, signal }) : []
    ) {
      const isByTime = this.#numbersMove && summary.inTimeOrder && timestampNs !== null;
      const start = isByTime ? ["--since", formatTime(timestampNs)] : ["--from", String(number)];
      return [...typed.filter(([flag]) => flag !== "--last" && flag !== start[0]), start];
    }
    return typed;
  }

  /** A selection that is slow to make, as the packets that its search has found. */
  async #found(chosen: Chosen, table: string): Promise<Selection | undefined> {
    const { filter, contains, deep, name, indicator, bodyContains } = chosen.selection;
    // These take a request or a file only if it matches itself, not all of its conversation.
    const hasMessages = SHOWN_TABLES.some((it) => it.name === table && "target" in it.columns);
    if (hasMessages && (name ?? indicator ?? bodyContains) !== undefined) return undefined;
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
    const { meaning, typed, selection: { deep, contains, streamContains } } = chosen;
    const text = [...allOf(streamContains), ...allOf(contains)].find((it) => typeof it === "string");
    const flags = visible(joinWords(typed.flat()).slice(0, MOST_SHOWN));
    const read = { deep, text, meaning: typed.length > 0 ? { text: meaning, flags } : undefined };
    if (!search) {
      const { packetCount: count } = snapshot.summary, firstRows = await rowsOf(snapshot, count > 0 ? [1] : [], deep);
      return { ...read, state: "done", count, progress: 1, warnings: [], firstRows };
    }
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

  /** Of the packets with some `numbers`, unless the first no longer has its `identity`. */
  async #troubles(query: URLSearchParams, signal: AbortSignal): Promise<Troubles> {
    const snapshot = this.#session.indexed(), numbers = (query.get("numbers") ?? "").split(",", MOST_ROWS).map(Number);
    const packets = await packetsAt(snapshot, numbers);
    if (!packets[0] || identityOf(packets[0]) !== query.get("identity")) return {};
    return await troublesOf(snapshot, packets, { deep: query.has("deep"), signal });
  }

  async #locate(query: URLSearchParams, signal: AbortSignal): Promise<Place> {
    const [snapshot, chosen] = [this.#session.indexed(), await this.#chosen(query)];
    return await locate(snapshot, { chosen, search: await this.#searches.of(snapshot, chosen) }, query, signal);
  }

  async #details(query: URLSearchParams): Promise<PacketDetails> {
    return detailsOf(await this.#packet(query), this.#numbersMove, query.has("deep"));
  }

  async #packet(query: URLSearchParams): Promise<Packet> {
    const { snapshot, preview } = this.#session;
    if (snapshot) return await packetIn(query, snapshot);
    const number = integerIn(query, "number"), packet = preview[number - 1];
    if (packet) return packet;
    throw new CaptureError("NOT_FOUND", `Cannot find packet ${number} until the index has been built`);
  }

  async #tree(query: URLSearchParams, signal: AbortSignal): Promise<ProtocolTree> {
    const snapshot = this.#session.indexed(), { number } = await packetIn(query, snapshot), file = new MemoryFile();
    await this.#setup.slice(snapshot.capture, file, { from: number, to: number, format: "pcapng", signal });
    return { pdml: await pdmlOf(file.bytes(), signal) };
  }

  async #command(query: URLSearchParams): Promise<Command> {
    const { flags } = await this.#chosen(query);
    const damage = this.#session.indexed().summary.damage ? ["--allow-damage"] : [];
    const inputs = this.#setup.inputs.map((input) => /^-./.test(input) ? `./${input}` : input);
    const { keyFile } = this.#setup, more = [...damage, ...query.has("anonymize") ? ["--anonymize", keyFile] : []];
    return {
      text: commandLine(["capseek", "slice", ...inputs, ...flags.flat(), ...more, "-o", downloadName(query)]),
      keyFile,
    };
  }
}
