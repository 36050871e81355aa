import type { ServerResponse } from "node:http";
import { CaptureError, copyOf, invalid, type Packet } from "@capseek/codec";
import { MemoryFile } from "@capseek/handlers";
import type { Command, Place, ProtocolTree, Row, SearchState } from "../protocol.ts";
import { detailsOf, numberAt, rowOf, rowsOf } from "./packets.ts";
import { type Chosen, chosenBy, instantIn, integerIn } from "./request.ts";
import { Searches } from "./search.ts";
import type { Session } from "./session.ts";
import type { Setup } from "./setup.ts";
import { conversationsIn, endpointsIn } from "./talkers.ts";
import { trafficIn } from "./timeline.ts";
import { pdmlOf } from "./tshark.ts";
import { commandLine } from "./words.ts";

const MOST_ROWS = 1000;
const FIRST_ROWS = 40;
const MOST_PERIODS = 4000;
const DOWNLOAD_NAME = "selection.pcapng";

/** `signal` is aborted when the page no longer waits for the answer. */
type Route = (query: URLSearchParams, signal: AbortSignal) => unknown;

/** What the page can ask about the capture. */
export class Routes {
  /** Those that answer in JSON. */
  readonly json: ReadonlyMap<string, Route> = new Map<string, Route>([
    ["status", () => this.#session.status()],
    ["timeline", (query, signal) => this.#timeline(query, signal)],
    ["search", (query) => this.#searchState(query)],
    ["rows", (query) => this.#rows(query)],
    ["locate", (query, signal) => this.#locate(query, signal)],
    ["packet", async (query) => detailsOf(await this.#packet(query))],
    ["tree", (query, signal) => this.#tree(query, signal)],
    [
      "conversations",
      async (query, signal) => conversationsIn(this.#session.indexed().capture, await this.#readable(query), signal),
    ],
    [
      "endpoints",
      async (query, signal) => endpointsIn(this.#session.indexed().capture, await this.#readable(query), signal),
    ],
    ["command", (query) => this.#command(query)],
  ]);
  readonly #session: Session;
  readonly #setup: Setup;
  readonly #searches = new Searches();

  constructor(session: Session, setup: Setup) {
    this.#session = session;
    this.#setup = setup;
  }

  /** Streams the selection. The headers wait for its first bytes, so that an early failure is still an error. */
  async download(query: URLSearchParams, response: ServerResponse, signal: AbortSignal): Promise<void> {
    const { selection } = await this.#readable(query);
    const headers = {
      "content-type": "application/x-pcapng",
      "content-disposition": `attachment; filename="${DOWNLOAD_NAME}"`,
    };
    const write = (bytes: Uint8Array): Promise<number> =>
      new Promise((resolve, reject) => {
        const abort = (): void => reject(signal.reason);
        signal.throwIfAborted();
        signal.addEventListener("abort", abort);
        if (!response.headersSent) response.writeHead(200, headers);
        response.write(copyOf(bytes), (error) => {
          signal.removeEventListener("abort", abort);
          if (error) reject(error);
          else resolve(bytes.length);
        });
      });
    const output = { name: "the download", write };
    await this.#setup.slice(this.#session.indexed().capture, output, { ...selection, format: "pcapng", signal });
    response.end();
  }

  close(): Promise<void> {
    return this.#searches.close();
  }

  #chosen(query: URLSearchParams): Promise<Chosen> {
    return chosenBy(query, this.#session.indexed().reader, this.#setup.readSearch);
  }

  /** The same, but ending before a file's damage as the list does, so that it can be downloaded and counted. */
  async #readable(query: URLSearchParams): Promise<Chosen> {
    const { selection, flags, typed } = await this.#chosen(query);
    const { damage, fileCount, packetCount: to } = this.#session.indexed().summary;
    const hasNumbers = flags.some(([name]) => name === "--packets");
    if (!damage || fileCount !== undefined || to === 0 || hasNumbers) return { selection, flags, typed };
    return { selection: { ...selection, to }, flags: [...flags, ["--packets", `1-${to}`]], typed };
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
    if (!search) return { state: "done", count: snapshot.summary.packetCount, progress: 1, warnings: [] };
    const isNew = await search.briefly();
    const numbers = isNew ? search.matches.numbersAt(0, FIRST_ROWS) : [];
    return { ...search.state, firstRows: await rowsOf(snapshot, numbers, chosen.selection.deep) };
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

  async #packet(query: URLSearchParams): Promise<Packet> {
    const number = integerIn(query, "number");
    const { snapshot, preview } = this.#session;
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
    const { flags } = await this.#readable(query);
    const inputs = this.#setup.inputs.map((input) => /^-./.test(input) ? `./${input}` : input);
    return { text: commandLine(["capseek", "slice", ...inputs, ...flags.flat(), "-o", DOWNLOAD_NAME]) };
  }
}
