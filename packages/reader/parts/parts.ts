/**
 * Which of the stored parts still describe a capture, and what is left to follow.
 *
 * One engine goes through the files in the listing's order, so a part counts only if all before it do. Files may go from
 * the front and come at the end. Any other change has the packets followed again from the part that it is in.
 *
 * @module
 */
import { loadCrc32 } from "@capseek/handlers";
import { BadIndex, LockedIndex, StaleParts } from "@capseek/index";
import type { PartContent, PartStore, StoredPart } from "@capseek/index/parts";
import type { Reader } from "../reader.ts";
import type { PartSource } from "./part_source.ts";
import { holdsSpan, isSameMark, type Span, type Step, stepsThrough } from "./spans.ts";

export { BadIndex, LockedIndex, StaleParts };
export type { PackedSegment, PartContent, SegmentHeader, StatePage } from "@capseek/index/parts";
export type { PartSource } from "./part_source.ts";
export { FileGone, type Step } from "./spans.ts";

/** A stored part, with what its follower has noted about it. */
export type Part<Notes> = StoredPart & Notes & { readonly spans: readonly Span[] };

/** A follower says of a part whether rows are still missing, should no packet come behind it. */
interface Ending {
  readonly isUnfinished: boolean;
}

/** The stored parts of one listing of a capture. */
export class Parts<Notes extends Ending> {
  readonly store: PartStore<Notes & { spans: readonly Span[] }>;
  /** Those that describe the capture from its first packet on, in order. */
  live: Part<Notes>[] = [];
  /** What the stored rows add to the capture's packet numbers. */
  shift = 0;
  readonly #reader: Reader;
  readonly #source: PartSource;
  readonly #signal: AbortSignal | undefined;
  #stored: Part<Notes>[] = [];
  /** The spans before that of the first listed file. */
  #skipped: Span[] = [];
  readonly #remarked = new Set<Part<Notes>>();
  /** Those of the part that is being followed. */
  #spans: Span[] = [];

  constructor(reader: Reader, source: PartSource, signal: AbortSignal | undefined) {
    this.store = source.store as Parts<Notes>["store"];
    this.#reader = reader;
    this.#source = source;
    this.#signal = signal;
  }

  /** The capture's number of the last packet that has been followed. */
  get lastPacket(): number {
    const span = this.#lastSpan;
    return span ? span.packetsBefore + span.lastPacket - this.shift : 0;
  }

  get packetsLeft(): number {
    const last = this.#source.files.at(-1);
    return last ? last.packetsBefore + last.packetCount - this.lastPacket : 0;
  }

  /** Whether the live parts are still in the store. Parts go only from either end. */
  get areStored(): boolean {
    return [...this.live.slice(0, 1), ...this.live.slice(-1)].every((part) => this.store.has(part));
  }

  /** Whether another process has changed the parts since they were loaded, which explains a row that is missing. */
  get haveChanged(): boolean {
    try {
      return this.store.parts().map(({ id }) => id).join() !== this.#stored.map(({ id }) => id).join();
    } catch (error) {
      if (error instanceof BadIndex) return false;
      throw error;
    }
  }

  /** Whether the live parts have every row. */
  get isCurrent(): boolean {
    return this.packetsLeft === 0 && !this.live.at(-1)?.isUnfinished;
  }

  /** Whether the rows begin in a file that is still there, but is not among the inputs. */
  get beginsOutside(): boolean {
    return this.#skipped.some(({ mark }) => this.#source.isLeftOut?.(mark));
  }

  /** Whether the parts are those of more files than the inputs, so that changing them would harm other queries. */
  get hasOtherFiles(): boolean {
    const later = this.#stored.filter(({ number }) => number > (this.live.at(-1)?.number ?? 0));
    return this.beginsOutside || later.some(({ spans }) => spans.some(({ mark }) => this.#source.isLeftOut?.(mark)));
  }

  get #lastSpan(): Span | undefined {
    return this.#spans.at(-1) ?? this.live.at(-1)?.spans.at(-1);
  }

  /** Loads the parts, and compares them with the listing. */
  async load(): Promise<void> {
    const { files } = this.#source,
      stored = this.#stored = this.store.parts(),
      spans = stored.flatMap((it) => it.spans);
    const mark = files[0]?.mark, starts = mark ? spans.filter(({ firstBlock }) => firstBlock === 1) : [];
    const first = starts.find((it) => isSameMark(it.mark, mark!)) ?? starts.find((it) => it.mark.name === mark!.name) ??
      starts.find((it) => it.mark.earliestNs === mark!.earliestNs);
    // If the ring has turned since it was listed, the parts are right and the listing is wrong.
    if (!first && stored.length > 0) await this.#checkFirstFile();
    this.live = [];
    this.#spans = [];
    this.#remarked.clear();
    this.#skipped = first ? spans.slice(0, spans.indexOf(first)) : [];
    this.shift = first?.packetsBefore ?? 0;
    let at = 0;
    for (const part of first ? stored.slice(stored.findIndex((it) => it.spans.includes(first))) : []) {
      for (const span of part.spans.filter(({ packetsBefore }) => packetsBefore >= this.shift)) {
        // A file that has gained packets moves those of the next.
        if (span.packetsBefore - this.shift !== files[at]!.packetsBefore) at++;
        const file = files[at];
        if (span.packetsBefore - this.shift !== file?.packetsBefore) return;
        if (!await holdsSpan(this.#reader, { file, span, source: this.#source, signal: this.#signal })) return;
        if (!isSameMark(span.mark, file.mark)) this.#remarked.add(part);
        span.mark = file.mark;
      }
      this.live.push(part);
    }
  }

  /** Stops using the parts that reach a packet by its stored number, and those behind which following cannot go on. */
  rollBack(packet = Infinity): void {
    this.#spans = [];
    const isResumable = (part: Part<Notes>): boolean =>
      this.lastPacket + this.shift < packet && this.store.checkpointOf(part) !== undefined;
    while (this.live.length > 0 && !isResumable(this.live.at(-1)!)) this.live.pop();
  }

  /** Removes the parts that are not live, and notes the files' present marks. */
  tidy(): void {
    const live = new Set(this.live), removed = this.#stored.filter((part) => !live.has(part));
    if (live.size === 0) this.shift = 0;
    if (removed.length + this.#remarked.size === 0) return;
    this.store.revise(this.#stored.at(-1), removed, [...this.#remarked]);
    this.#stored = [...this.live];
    this.#remarked.clear();
  }

  /** The same for a query, which leaves alone what it may not change, and the parts of packets that it has not seen. */
  tidyIfFree(): void {
    try {
      if (!this.store.isReadOnly && this.live.at(-1) === this.#stored.at(-1)) this.tidy();
    } catch (error) {
      if (!(error instanceof LockedIndex || error instanceof StaleParts)) throw error;
    }
  }

  /** The blocks behind the live parts. `add` may be called after any step. */
  async *steps(): AsyncGenerator<Step, void> {
    if (this.packetsLeft === 0) return;
    const { files } = this.#source, known = this.#lastSpan, crc32 = await loadCrc32();
    const at = known ? files.findIndex(({ packetsBefore }) => packetsBefore + this.shift === known.packetsBefore) : 0;
    const isDone = known?.lastPacket === files[at]!.packetCount,
      firstBlock = known && !isDone ? known.lastBlock + 1 : 1;
    const reading = { firstBlock, signal: this.#signal, task: "tables" } as const;
    for await (const step of stepsThrough(this.#reader, files.slice(at + +isDone), reading)) {
      const { file, bytes } = step, span = this.#spanIn(file.packetsBefore + this.shift, file.mark);
      span.lastBlock = step.lastBlock - file.blocksBefore;
      span.lastPacket = step.lastPacket - file.packetsBefore;
      span.crc = crc32(bytes, span.crc);
      yield step;
    }
  }

  /** Stores a part for the steps since the last. */
  add(notes: Notes, content: PartContent): void {
    const { packetsBefore, mark } = this.#lastSpan!;
    this.#spanIn(packetsBefore, mark);
    const part = this.store.add(this.live.at(-1), { ...notes, spans: this.#spans }, content);
    this.live.push(part);
    this.#stored.push(part);
    this.#spans = [];
  }

  /** Throws `FileGone` if the first listed file has gone. */
  async #checkFirstFile(): Promise<void> {
    const reading = { firstBlock: 1, lastBlock: 1, signal: this.#signal };
    for await (const _ of stepsThrough(this.#reader, this.#source.files.slice(0, 1), reading)) return;
  }

  /** The span of the part that is being followed in a file, which is begun if need be. */
  #spanIn(packetsBefore: number, mark: Span["mark"]): Span {
    const last = this.#lastSpan, { lastBlock = 0, lastPacket = 0 } = last?.packetsBefore === packetsBefore ? last : {};
    if (this.#spans.at(-1)?.packetsBefore !== packetsBefore) {
      this.#spans.push({ mark, packetsBefore, firstBlock: lastBlock + 1, lastBlock, lastPacket, crc: 0 });
    }
    return this.#spans.at(-1)!;
  }
}
