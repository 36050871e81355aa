import { setImmediate } from "node:timers/promises";
import { messageOf, type Warning } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
import { type Reader, readsTwice, select, selectsBeyond } from "@capseek/reader";
import type { SearchState } from "../protocol.ts";
import { Matches } from "./matches.ts";
import type { Chosen } from "./request.ts";
import { OF_A_SEARCH, type Snapshot } from "./session.ts";

/** A search that no page has asked about for this long waits until one does. */
const IDLE_MS = 1000;

/** A request takes several turns of the event loop, so a search gives one up far more often than other work does. */
const TURN_MS = 4;

/** So many searches are kept, for Back and for other tabs. */
const KEPT = 4;

/** One selection's packets, found in the background. It goes on as the capture grows. */
export class Search {
  readonly matches: Matches;
  readonly #selection: Chosen["selection"];
  readonly #stop = new AbortController();
  readonly #warnings = new Map<Warning["code"] | string, Warning>();
  /** Every packet up to this number has been judged. */
  #reached = 0;
  #target = 0;
  #started = false;
  #work: Promise<void> | undefined;
  #error: string | undefined;
  #cancelled = false;
  #askedAt = 0;
  #waits = 0;
  #turnEnds = 0;
  #wake: (() => void) | undefined;

  constructor(selection: Chosen["selection"], matches: Matches) {
    this.#selection = selection;
    this.matches = matches;
  }

  get state(): SearchState {
    const found = this.matches.count > 0;
    return {
      state: this.#error ? "failed" : !this.#work ? "done" : this.#cancelled ? "cancelled" : "running",
      count: this.matches.count,
      progress: Math.min(1, this.#reached / Math.max(1, this.#target)),
      warnings: [...this.#warnings.values()].filter(({ code }) => !found || code !== "NO_MATCH")
        .map(({ message }) => visible(message)),
      error: this.#error,
    };
  }

  /** Whether this packet has yet to be judged. */
  isAhead(number: number): boolean {
    return this.#work !== undefined && number > this.#reached;
  }

  /** Says that a page wants it. It starts, or takes in the packets that are new. */
  keepUp(snapshot: Snapshot, action?: string | null): void {
    if (action) this.#cancelled = action === "cancel";
    this.#askedAt = Date.now();
    this.#wake?.();
    if (this.#work || this.#error || (this.#started && snapshot.summary.packetCount <= this.#target)) return;
    this.#target = snapshot.summary.packetCount;
    this.#work = this.#scan(snapshot).catch((error) => this.#error = visible(messageOf(error)))
      .then(() => void ([this.#work, this.#started] = [undefined, true]));
  }

  /** Resolves when it is done or has some rows to show, and soon in any case. Gives whether this is the first call. */
  async briefly(): Promise<boolean> {
    const isFirst = this.#waits++ === 0;
    for (let turns = 0; turns < 16 && this.#work && this.matches.count === 0; turns++) {
      await new Promise((resolve) => setTimeout(resolve, 2));
    }
    return isFirst;
  }

  async close(): Promise<void> {
    this.#stop.abort();
    this.#wake?.();
    await this.#work;
    this.matches.close();
  }

  async #scan(snapshot: Snapshot): Promise<void> {
    const onWarning = (warning: Warning): void => {
      // What a later pass says of the new packets alone must not replace what is known of all.
      const key = this.#started ? warning.code : warning.message;
      const isNew = !this.#started || ![...this.#warnings.values()].some(({ code }) => code === warning.code);
      if (OF_A_SEARCH.includes(warning.code) && isNew) this.#warnings.set(key, warning);
    };
    const reader = snapshot.reader.lend({ onWarning, signal: this.#stop.signal });
    const { from = 1, to } = this.#selection;
    if (!selectsBeyond(this.#selection, "since", "until")) await this.#scanWindow(reader, snapshot);
    else {await this.#read(reader, {
        from: this.#started ? Math.max(from, this.#reached + 1) : this.#selection.from,
        to,
      }, true);}
    this.#reached = Math.max(this.#reached, this.#target);
  }

  /** Packets that the index places wholly inside the window need not be read. */
  async #scanWindow(reader: Reader, { extents }: Snapshot): Promise<void> {
    await extents.ready();
    const [since, until] = [Number(this.#selection.since ?? -Infinity), Number(this.#selection.until ?? Infinity)];
    const extent = extents.read(0);
    const kindOf = (at: number): string => {
      const { earliest, latest } = extents.read(at, extent);
      return latest < since || earliest > until || earliest > latest
        ? "out"
        : earliest > since && latest < until
        ? "in"
        : "across";
    };
    for (let at = 0, { count } = extents; at < count;) {
      const kind = kindOf(at);
      const from = Math.max(extent.firstPacket, this.#reached + 1);
      while (++at < count && kindOf(at) === kind);
      const last = extents.read(at - 1);
      const to = Math.min(this.#target, last.firstPacket + last.packets - 1);
      if (from > to) continue;
      if (kind === "in") this.matches.addRange(from, to - from + 1);
      else if (kind === "across") await this.#read(reader, { from, to }, false);
      this.#reached = to;
    }
  }

  async #read(reader: Reader, range: { from?: number; to?: number }, explains: boolean): Promise<void> {
    if (range.from !== undefined && range.to !== undefined && range.from > range.to) return;
    for await (
      const { run, indexes } of select(reader, { ...this.#selection, ...range }, { reuseBuffer: true, explains })
    ) {
      this.matches.add(Array.from(indexes, (index) => run.packetNumberOf(index)));
      this.#reached = Math.max(this.#reached, Math.min(run.end.packet - 1, range.to ?? Infinity));
      if (performance.now() > this.#turnEnds) {
        await setImmediate();
        this.#turnEnds = performance.now() + TURN_MS;
      }
      while (!this.#stop.signal.aborted && (this.#cancelled || Date.now() - this.#askedAt > IDLE_MS)) {
        await new Promise<void>((resolve) => this.#wake = resolve);
      }
    }
  }
}

/** The searches that pages have asked for lately. */
export class Searches {
  readonly #kept = new Map<string, Promise<Search>>();

  /** The search for a selection; `undefined` if that is every packet. */
  async of(snapshot: Snapshot, { selection, flags }: Chosen, action?: string | null): Promise<Search | undefined> {
    if (!selectsBeyond(selection)) return undefined;
    // The last packets are others once the capture has grown, and a new packet may bring in a whole conversation.
    const moves = readsTwice(selection) || (selection.section ?? 0) < 0;
    const key = JSON.stringify([snapshot.generation, moves && snapshot.summary.packetCount, flags]);
    const made = this.#kept.get(key) ?? Matches.create().then((matches) => new Search(selection, matches));
    this.#kept.delete(key);
    this.#kept.set(key, made);
    if (this.#kept.size > KEPT) this.#drop(this.#kept.keys().next().value!);
    const search = await made;
    search.keepUp(snapshot, action);
    return search;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#kept.keys()].map((key) => this.#drop(key)));
  }

  async #drop(key: string): Promise<void> {
    const made = this.#kept.get(key)!;
    this.#kept.delete(key);
    await (await made.catch(() => undefined))?.close();
  }
}
