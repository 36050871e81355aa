import { PassedOver } from "@capseek/flows/internal";
import { EventLoopYielder } from "@capseek/handlers";
import { PacketSet, type Reader, type Selection, selectsBeyond, selectsByFlow } from "@capseek/reader";
import { BadIndex, FileGone, LockedIndex, Parts, type PartSource, StaleParts } from "@capseek/reader/parts";
import { CONVERSATION_ROW, ConversationText, Hidden, SILENCE_ROW } from "../rows/conversation_row.ts";
import { FIRST, ID, LATEST, PARTIAL, Partial, REACH, type Row, type RowKind } from "../rows/row.ts";
import { markInformed } from "../rows/scan_meter.ts";
import type { PartNotes } from "./part_notes.ts";
import { StoredRow, StoredSegment } from "./stored_segment.ts";

/** A question that reads little of the capture first extends the tables only by so many packets, or by what they have. */
const FEW_PACKETS = 2 ** 20;

const NAMED_SERVICES = ["tls", "quic", "http"];

/** The captures whose tables have proved unusable. They are read instead, until they are indexed again. */
export const unusable: WeakSet<object> = new WeakSet();

/** The first packet that is left of a conversation whose earlier ones have been deleted. */
export interface FirstLeft {
  readonly packet: number;
  readonly timeHigh: number;
  readonly timeLow: number;
}

/** The stored rows of a capture as it is now: with its packet numbers, and without those that no longer count. */
export class StoredRows {
  /** By the IDs of their conversations. */
  readonly firstLeft: Map<number, FirstLeft> = new Map();
  readonly #reader: Reader;
  readonly #parts: Parts<PartNotes>;
  readonly #signal: AbortSignal | undefined;
  readonly #eventLoop: EventLoopYielder;
  readonly #segments = new Map<RowKind, StoredSegment[]>();
  readonly #windows = new Map<RowKind, StoredRow>();
  /** By a part's number, the later parts that supersede rows of it; and for the last part asked for, their IDs. */
  readonly #successors = new Map<number, number[]>();
  #superseded = { part: 0, ids: new PacketSet() };

  private constructor(reader: Reader, source: PartSource, signal: AbortSignal | undefined) {
    this.#reader = reader;
    this.#parts = new Parts(reader, source, signal);
    this.#signal = signal;
    this.#eventLoop = new EventLoopYielder(signal);
  }

  /**
   * Takes a source over, and extends its tables if they are behind. It is `undefined` if they cannot serve the query. This
   * and `visit` throw `StaleParts` if the work has to begin again.
   */
  static async open(
    reader: Reader,
    source: PartSource,
    query: Selection & { signal?: AbortSignal },
  ): Promise<StoredRows | undefined> {
    const rows = new StoredRows(reader, source, query.signal);
    let isReady = false;
    try {
      isReady = !unusable.has(reader) && await rows.#checked(() => rows.#prepare(query));
      return isReady ? rows : undefined;
    } catch (error) {
      // Reading the packets tells the user which file is left out.
      if (!(error instanceof FileGone)) throw error;
    } finally {
      if (!isReady) rows.close();
    }
  }

  /** The packets in which a conversation may be hidden. */
  passedOver({ onlyTcp = false } = {}): PassedOver {
    const counter = new PassedOver(true), { live, shift } = this.#parts;
    for (const counters of live.flatMap(({ passedOver }) => passedOver)) {
      if (counters.firstPacket > shift && (counters.mayHideTcp || !onlyTcp)) counter.addCounters(counters);
    }
    return counter;
  }

  /** Gives a listener the rows of the segments that pass a test. */
  visit(kind: RowKind, test: (segment: StoredSegment) => boolean, listener: (row: Row) => void): Promise<void> {
    return this.#checked(async () => {
      for (const segment of this.#segmentsOf(kind)) {
        if (segment.facts.packets[1] <= this.#parts.shift || !test(segment)) continue;
        this.#read(segment, listener);
        await this.#eventLoop.yieldIfDue();
        this.#reader.context.check(this.#signal);
      }
      if (!this.#parts.areStored) throw new StaleParts();
    });
  }

  /** The sums of a segment's rows that count; `undefined` if only reading them tells, since packets have been deleted. */
  sumsOf(segment: StoredSegment): Float64Array | undefined {
    const { store, live, shift } = this.#parts, { header, facts } = segment;
    if (
      facts.packets[0] <= shift &&
      (header.part === live[0]!.number || segment.kind !== CONVERSATION_ROW || segment.mayHavePartial())
    ) {
      return undefined;
    }
    const ids = this.#supersededIn(segment);
    return segment.sums(ids && { ids, texts: store.textsOf(header) });
  }

  close(): void {
    this.#parts.store.close();
  }

  async #prepare(query: Selection): Promise<boolean> {
    const parts = this.#parts;
    await parts.load();
    if (parts.beginsOutside || (!parts.isCurrent && parts.hasOtherFiles)) return false;
    if (parts.isCurrent) parts.tidyIfFree();
    else {
      const readsLittle = selectsBeyond(query, "name", "indicator");
      if (readsLittle && parts.packetsLeft > Math.max(FEW_PACKETS, parts.lastPacket)) return false;
      await (await import("./update.ts")).update(this.#reader, parts, this.#signal);
    }
    markInformed(this.#reader);
    // The stored conversations are those outside of tunnels.
    if (query.deep && (selectsByFlow(query) || this.passedOver().listingWarning())) return false;
    for (const { number, supersedes } of parts.live) {
      for (const earlier of supersedes) this.#successors.set(earlier, [...this.#successors.get(earlier) ?? [], number]);
    }
    if (parts.shift > 0) await this.#findFirstLeft();
    return true;
  }

  async #findFirstLeft(): Promise<void> {
    const found: [number, FirstLeft][] = [];
    await this.visit(SILENCE_ROW, ({ facts }) => facts.packets[0] <= this.#parts.shift, (row) => {
      if (row.get(PARTIAL) !== Partial.ITSELF) return;
      found.push([row.get(ID), { packet: row.get(FIRST), timeHigh: row.get(LATEST), timeLow: row.get(LATEST + 1) }]);
    });
    for (const [id, first] of found) this.firstLeft.set(id, first);
  }

  /** Does work on the store. If that proves damaged or locked, the user is told, and the next attempt reads packets. */
  async #checked<Result>(work: () => Promise<Result>): Promise<Result> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof BadIndex)) throw error;
      if (error instanceof LockedIndex || !this.#parts.haveChanged) {
        const remedy = error instanceof LockedIndex ? "" : "; `index --tables --rebuild` makes the tables anew";
        const message = `${error.message}, so the packets are read instead${remedy}`;
        unusable.add(this.#reader);
        this.#reader.context.warn({ code: "INDEX_LOCATION", message });
      }
      throw new StaleParts();
    }
  }

  #segmentsOf(kind: RowKind): StoredSegment[] {
    const { store, live } = this.#parts;
    const segments = this.#segments.get(kind) ??
      store.headers(kind.number, live).map((it) => new StoredSegment(kind, it, (segment) => this.#hasPartial(segment)));
    this.#segments.set(kind, segments);
    return segments;
  }

  #hasPartial(segment: StoredSegment): boolean {
    const { packets, ids: [least, most], provisionalFrom } = segment.facts;
    if (packets[0] > this.#parts.shift) return false;
    // A connection that lasts for days has a superseded row in every part.
    const superseded = provisionalFrom === 0 ? this.#supersededIn(segment) : undefined;
    for (const id of this.firstLeft.keys()) if (id >= least && id <= most && !superseded?.has(id)) return true;
    return false;
  }

  /** The conversations whose provisional rows no longer count, if a segment may have any. */
  #supersededIn(segment: StoredSegment): PacketSet | undefined {
    const { header: { part }, facts } = segment;
    if (facts.provisionalFrom === facts.count) return undefined;
    if (this.#superseded.part !== part) {
      const ids = new PacketSet();
      for (const later of this.#successors.get(part) ?? []) {
        for (const id of this.#parts.store.superseded(part, later)) ids.add(id);
      }
      this.#superseded = { part, ids };
    }
    return segment.mayHaveAny(this.#superseded.ids) ? this.#superseded.ids : undefined;
  }

  #read(segment: StoredSegment, listener: (row: Row) => void): void {
    const { kind, header, facts } = segment, { store, shift } = this.#parts, superseded = this.#supersededIn(segment);
    const row = this.#windows.get(kind) ?? new StoredRow(kind), { width } = row.records.layout;
    this.#windows.set(kind, row);
    row.load(facts, store.numbersOf(header), () => store.textsOf(header));
    if (shift > 0) row.columns.forget();
    for (let index = 0; index < facts.count; index++) {
      row.at = index * width;
      if (index >= facts.provisionalFrom && superseded?.has(row.get(ID))) continue;
      if (shift === 0 || this.#renumber(row, shift)) listener(row);
    }
  }

  /** Gives a row the numbers that packets have now. Returns whether any of its own is left. */
  #renumber(row: Row, shift: number): boolean {
    const { records: { numbers }, at } = row, first = row.get(FIRST) - shift, last = first + row.get(REACH);
    if (last <= 0) return false;
    const left = this.firstLeft.get(row.get(ID));
    numbers[at + FIRST] = first > 0 ? first : left?.packet ?? last;
    numbers[at + PARTIAL] = first <= 0 ? Partial.ITSELF : left ? Partial.CONVERSATION : Partial.NO;
    // Its deleted requests are no longer searched, just as if the capture had never had them.
    if (first <= 0 && row.kind === CONVERSATION_ROW && NAMED_SERVICES.includes(row.text(ConversationText.SERVICE))) {
      numbers[at + Hidden.MIDSTREAM] = 1;
    }
    return true;
  }
}
