import { messageOf, PacketFields, type Progress, type Run, type Warning } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
import { NAME_INDEX } from "@capseek/protocols";
import { type Reader, readsTwice, select, selectsBeyond, selectsConversations } from "@capseek/reader";
import type { Row, SearchState } from "../../protocol.ts";
import { Hits } from "./hits.ts";
import { Matches } from "./matches.ts";
import type { Chosen } from "../request.ts";
import { OF_A_SEARCH, type Snapshot } from "../session.ts";
import { keepLatest, shareOf } from "../work.ts";

/** A search that no page has asked about for this long waits until one does. */
const IDLE_MS = 1000;

/** Following conversations cannot wait, so it is given up after this long. A hidden tab asks only once a minute. */
const ABANDONED_MS = 90_000;

/** For this long after a page has left a search, requests that were still on their way do not start it again. */
const LEFT_MS = 500;

/** A request waits up to this long for a search's first match. */
const BRIEF_MS = 150;

/** A search by name tries these first shares of a capture for a screenful, if each has at least so many packets. */
const [EARLY_SHARES, LEAST_EARLY_PACKETS] = [[1 / 32, 1 / 6], 1000];
const EARLY_PAUSE_MS = 50;

/** How many rows fill a screen. */
export const FIRST_ROWS = 40;

/** So many searches are kept, for Back and for other tabs. */
const KEPT = 4;

/** One selection's packets, found in the background. It goes on as the capture grows. */
export class Search {
  readonly matches: Matches;
  readonly hits = new Hits();
  /** The rows of its first matches, which every answer about it has. */
  firstRows: readonly Row[] = [];
  readonly #selection: Chosen["selection"];
  readonly #moves: boolean;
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
  #leftAt = 0;
  /** While conversations are followed, which comes before the first match: what stops that, and how far it is. */
  #following: { readonly stop: AbortController; share: number } | undefined;
  /** Whether following was stopped, and has to begin again. */
  #isGivenUp = false;
  #wake: (() => void) | undefined;

  /** If its matches may `move` as the capture grows, it keeps to the packets that there were when it began. */
  constructor(selection: Chosen["selection"], matches: Matches, moves: boolean) {
    this.#moves = moves;
    this.#selection = selection;
    this.matches = matches;
  }

  get state(): Omit<SearchState, "meaning"> {
    const found = this.matches.count > 0;
    return {
      state: this.#error ? "failed" : this.#isOver ? "done" : this.#cancelled ? "cancelled" : "running",
      count: this.matches.count,
      progress: this.#following?.share ?? Math.min(1, this.#reached / Math.max(1, this.#target)),
      warnings: [...this.#warnings.values()].filter(({ code }) => !found || code !== "NO_MATCH")
        .map(({ message }) => visible(message)),
      error: this.#error,
      packetCount: this.#moves ? this.#target : undefined,
    };
  }

  get #isOver(): boolean {
    return !this.#work && !this.#isGivenUp;
  }

  /** Whether this packet has yet to be judged. */
  isAhead(number: number): boolean {
    return !this.#isOver && number > this.#reached;
  }

  /** Whether the capture has gained packets since it last set out. */
  isBehind({ summary }: Snapshot): boolean {
    return summary.packetCount > this.#target;
  }

  /** Says that a page wants it. It starts, or takes in the packets that are new. */
  keepUp(snapshot: Snapshot, action?: string | null): void {
    if (action) this.#cancelled = action === "cancel";
    if (this.#cancelled) return this.leave();
    if (!action && Date.now() - this.#leftAt < LEFT_MS) return;
    this.#askedAt = Date.now();
    this.#wake?.();
    if (this.#work || this.#error || (this.#started && (this.#moves || !this.isBehind(snapshot)))) return;
    this.#target = snapshot.summary.packetCount;
    this.#isGivenUp = false;
    this.#work = this.#scan(snapshot).catch((error) => {
      if (this.#following?.stop.signal.aborted) this.#isGivenUp = true;
      else this.#error = visible(messageOf(error));
    }).then(() => void ([this.#work, this.#started] = [undefined, !this.#isGivenUp]));
  }

  /** Stops the work until a page asks again. */
  leave(): void {
    [this.#askedAt, this.#leftAt] = [0, Date.now()];
    this.#following?.stop.abort();
  }

  /** Resolves when it is done or has some rows to show, and soon in any case. */
  async briefly(): Promise<void> {
    const end = Date.now() + BRIEF_MS;
    while (!this.#isOver && !this.#cancelled && this.matches.count === 0 && Date.now() < end) {
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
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
    const stop = new AbortController();
    this.#following = selectsConversations(this.#selection) ? { stop, share: 0 } : undefined;
    const onProgress = (progress: Progress): void => {
      if (this.#following) this.#following.share = shareOf(progress) ?? 0;
      if (Date.now() - this.#askedAt > ABANDONED_MS) this.leave();
    };
    const signal = AbortSignal.any([this.#stop.signal, stop.signal]);
    const reader = snapshot.reader.lend({ onWarning, signal, onProgress: this.#following && onProgress });
    const { from, to } = this.#selection;
    await this.#readEarly(reader);
    if (!selectsBeyond(this.#selection, "since", "until")) await this.#scanWindow(reader, snapshot);
    else await this.#read(reader, { from: this.#started ? Math.max(from ?? 1, this.#reached + 1) : from, to }, true);
    this.#following = undefined;
    this.#reached = Math.max(this.#reached, this.#target);
  }

  /**
   * A search by name gives nothing until it has followed every conversation that may have the name. With a name index,
   * those at the capture's start cost little, so they are found first. That leaves the whole search its warnings to give.
   */
  async #readEarly(reader: Reader): Promise<void> {
    const { name, whole, last, from, to } = this.#selection;
    if (name === undefined || whole || (last ?? from ?? to) !== undefined) return;
    const parts = await reader.parts({});
    parts?.store.close();
    if (!parts && !await reader.storedSegments?.(NAME_INDEX, { rulesOut: () => true })) return;
    for (const end of EARLY_SHARES.map((share) => Math.floor(share * this.#target))) {
      if (this.matches.count >= FIRST_ROWS || end < LEAST_EARLY_PACKETS || end <= this.#reached) continue;
      for await (const picked of select(reader, { ...this.#selection, to: end }, { reuseBuffer: true })) {
        this.#add(picked);
      }
      this.#reached = end;
      // The page is given its rows before the long pass begins.
      await new Promise((resolve) => setTimeout(resolve, this.matches.count > 0 ? EARLY_PAUSE_MS : 0));
    }
  }

  /** Adds a run's matches, but for those that an earlier pass has found. */
  #add({ run, indexes }: { run: Run; indexes: Uint16Array }): void {
    const { last } = this.matches;
    const fresh = run.start.packet > last ? indexes : indexes.filter((index) => run.packetNumberOf(index) > last);
    const fields = fresh.length > 0 ? new PacketFields(run) : undefined;
    for (const index of fresh) if (fields!.load(index).hasTime) this.hits.add(fields!.timestampNs!);
    this.matches.add(Array.from(fresh, (index) => run.packetNumberOf(index)));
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
      this.#following?.stop.signal.throwIfAborted();
      this.#following = undefined;
      this.#add({ run, indexes });
      this.#reached = Math.max(this.#reached, Math.min(run.end.packet - 1, range.to ?? Infinity));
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
  async of(snapshot: Snapshot, chosen: Chosen, action?: string | null): Promise<Search | undefined> {
    if (!selectsBeyond(chosen.selection)) return undefined;
    const key = keyOf(snapshot, chosen), earlier = await this.#kept.get(key)?.catch(() => undefined);
    // The last packets are others once the capture has grown, and a new packet may bring in a whole conversation.
    const moves = readsTwice(chosen.selection) || (chosen.selection.section ?? 0) < 0;
    // Following conversations anew at each growth might never end, so that waits for the user.
    const renews = action === "renew" || !selectsConversations(chosen.selection);
    if (moves && renews && earlier?.isBehind(snapshot)) {
      this.#kept.delete(key);
      await earlier.close();
    }
    const made = this.#kept.get(key) ?? Matches.create().then((it) => new Search(chosen.selection, it, moves));
    void closed(keepLatest(this.#kept, key, made, KEPT));
    const search = await made;
    search.keepUp(snapshot, action);
    return search;
  }

  /** The search for a selection if there is one already. It is not started. */
  async known(snapshot: Snapshot, chosen: Chosen): Promise<Search | undefined> {
    return await this.#kept.get(keyOf(snapshot, chosen));
  }

  async close(): Promise<void> {
    await Promise.all([...this.#kept.values()].map(closed));
  }
}

function keyOf({ generation }: Snapshot, { flags }: Chosen): string {
  return JSON.stringify([generation, flags]);
}

async function closed(made: Promise<Search> | undefined): Promise<void> {
  await (await made?.catch(() => undefined))?.close();
}
