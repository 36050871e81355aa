import {
  type Block,
  blockAt,
  BlockCodec,
  type ByteOrder,
  CaptureError,
  type Compression,
  type Format,
  type InterfaceTable,
  InvalidSelection,
  type Limits,
  onceEach,
  type Position,
  type Progress,
  resolveLimits,
  type Run,
  type WarningListener,
} from "@capseek/codec";
import type { Input } from "@capseek/handlers";
import type { FeatureSpec, IndexFeature, Segment } from "@capseek/index";
import type { IndexReport } from "./capture.ts";
import type { PartOptions, PartSource } from "./parts/part_source.ts";
import type { Plan, Request, Split } from "./plan/plan.ts";
import type { ReadOptions } from "./read_options.ts";
import type { OutputJob, OutputMaker } from "./scan/output.ts";
import type { SumJob, Visitor } from "./scan/visitor.ts";
import type { MatchQuery } from "./select/match_query.ts";
import type { Matcher } from "./select/matcher.ts";
import type { PacketSet } from "./select/packet_set.ts";
import type { TimeText } from "./select/time_text.ts";
import type { FileBreak, SectionSummary, Summary, SummaryOptions } from "./summary.ts";

/** How the runs of a split are read. */
export interface RunOptions {
  readonly reverse?: boolean;
  /** Read each run over the previous one, which saves allocating. */
  readonly reuseBuffer?: boolean;
  readonly signal?: AbortSignal;
  /** Report progress under this name. */
  readonly task?: Progress["task"];
  /** Called where a scan ends for now. If it resolves to true, reading goes on from there. */
  readonly waitForMore?: (position: Position) => Promise<boolean>;
}

/** How an index is built. */
export interface BuildOptions {
  readonly rebuild?: boolean;
  readonly signal?: AbortSignal;
  /** A feature to build along with it. */
  readonly feature?: IndexFeature;
  /** Called with each segment of that feature, in order, whether it was there already or is new. */
  onSegment?(segment: Segment): void;
  /** Among many files, called with each file's digest in place of its segments. */
  onDigest?(digest: Uint8Array): void;
  /** Called if the segments are given again from the first, because another process took part in building them. */
  onRestart?(): void;
}

/** How the stored segments of many files are gone through. */
export interface StoredSegmentOptions {
  /** Whether a file has nothing that is wanted, by its digest of the feature. Without it, no digest is read. */
  rulesOut?(digest: Uint8Array): boolean;
  /** Called in place of giving the segments of such a file, at its turn. */
  onRuledOut?(digest: Uint8Array): void;
  /** The times that the query keeps to. */
  window?(): Promise<Pick<Request, "since" | "until">>;
  readonly signal?: AbortSignal;
}

/** A segment, and how many packets come before those that it counts from 1. */
export type PlacedSegment = Segment & { readonly packetsBefore?: number };

/**
 * The earliest time from this block up to that of the next in its list. No packet before the first in the list has a
 * time.
 */
export interface EarliestTime {
  readonly firstBlock: number;
  readonly earliestNs: bigint;
}

/** Consecutive packets, as the index or the catalogue sums them up. */
export interface PacketExtent {
  readonly firstPacket: number;
  readonly packetCount: number;
  /** In the file, headers and other blocks included. */
  readonly length: number;
  readonly earliestNs: bigint | null;
  readonly latestNs: bigint | null;
}

/** Which of a section's interfaces are listed: up to `maxListed`, from `firstId` on. */
export interface SectionListing {
  readonly maxListed: number;
  readonly firstId?: number;
  readonly signal?: AbortSignal;
}

/**
 * All that the packages above the reader see of an open capture. It shares this file with `ReadContext` and `Extensions`
 * because each of the three refers to the next.
 */
export interface Reader {
  /** For messages. */
  readonly name: string;
  readonly format: Format;
  readonly compression: Compression | undefined;
  /** If not, it reads only forwards, once. */
  readonly seekable: boolean;
  readonly context: ReadContext;
  /** The captures that it is made of, in order; `undefined` for one file. */
  readonly files?: readonly Input[];
  /** Among many files, which one has a packet that a query has reached, and its number there. */
  placeOf?(packet: number): { file: string; numberInFile: number };
  /** Among many files, says which ones the latest listing has left out, if any. */
  readonly leftOut?: string;
  /** The capture as it is now. Ask once for each job: among many files, numbers hold only within one answer. */
  current(signal?: AbortSignal): Promise<Reader>;
  /** Whether it reads the file that has this identity, under any name. */
  reads(fileId: unknown): boolean;
  /** Turns a request into the splits to read. */
  plan(request: Request): Promise<Plan>;
  /** The runs of a split. */
  read(split: Split, options?: RunOptions): AsyncGenerator<Run, void>;
  summarize(options: SummaryOptions): Promise<Summary>;
  /** Every Decryption Secrets Block. Among many files, only those that have any are opened. Not for a stream. */
  secrets?(signal?: AbortSignal): AsyncGenerator<OtherBlock, void>;
  /** Whether `secrets` would take a long scan of one file. */
  isLargeWithoutIndex?(): Promise<boolean>;
  /** Every Interface Statistics Block of one file that can seek. */
  statistics?(signal?: AbortSignal): Promise<OtherBlock[]>;
  /** Where these cost less than a summary. Call `totalsOf`. */
  totals?(): Totals;
  /** The gaps between many files, in order, as far as the catalogue has been loaded. */
  gaps?(): readonly FileBreak[];
  /** The summary of a section that exists. */
  section(number: number, listing: SectionListing): Promise<SectionSummary>;
  /** How early the packets of each part are, in block order; none where finding that out would cost too much. */
  earliestTimes(signal?: AbortSignal): Promise<EarliestTime[]>;
  /** Extents that cover the packets from `fromPacket` on, in order. That must be 1, or the first of an earlier extent. */
  extents(fromPacket: number): AsyncGenerator<PacketExtent[], void>;
  /** Brings the index up to date, and keeps it in a file. */
  buildIndex(options: BuildOptions): Promise<IndexReport>;
  /** Every segment of a feature: those that are stored, then the rest, which are built. Each is valid until the next. */
  segments(feature: IndexFeature, signal?: AbortSignal): AsyncGenerator<PlacedSegment, void>;
  /**
   * The same, up to any damage, if the capture has the feature already, which is then extended where it has grown.
   * Otherwise it is `undefined`. Many files answer only if that is cheaper than reading their packets.
   */
  storedSegments?(feature: IndexFeature, options: StoredSegmentOptions): Promise<AsyncIterable<Segment> | undefined>;
  /** Whether it is one input that can seek, or local files. */
  readonly canStoreTables: boolean;
  /** Where its tables are stored; `undefined` if it has none, or has damage that a read would have to report. */
  parts(options: PartOptions): Promise<PartSource | undefined>;
  /** Reads a stream to its end, and gives the same capture in a form that can seek. Close it when done. */
  seekableCopy(signal?: AbortSignal): Promise<Reader>;
  /** The same open capture for an edit. With `named`, its messages say which input they mean. */
  lend(options: ReadOptions & { named?: boolean }): Reader;
  close(): Promise<void>;
}

/** One block: a run, and an index into it. */
export interface BlockLocation {
  readonly run: Run;
  readonly index: number;
}

/** What cursors and random access need besides. It stays inside this package. Numbers may count from the end. */
export interface NavigableReader extends Reader {
  current(signal?: AbortSignal): Promise<NavigableReader>;
  /** Whether a jump would be quicker than a scan, because the index is there already. */
  readonly hasIndex: boolean;
  /** The run that follows another, or the first; found without the index. */
  runAfter(previous: Run | undefined): Promise<Run | undefined>;
  /** A section's header, as a run of its own. */
  sectionStart(number: number, action: string): Promise<Run | undefined>;
  /** A block of the capture; or with `section`, one of that section other than its header. */
  block(number: number, where: { action: string; section?: number }): Promise<BlockLocation | undefined>;
  /** A packet, as a run of its own. */
  packet(number: number, action: string): Promise<Run | undefined>;
  /** Every interface of a section, late ones too. */
  interfaces(section: number): Promise<InterfaceTable>;
  /** Call when a walk ends, or is left before its end. */
  noteWalkEnd(finished: boolean): void;
}

/** The counts and times of a whole capture. */
export interface Totals
  extends Pick<Summary, "sectionCount" | "blockCount" | "packetCount" | "earliestNs" | "latestNs"> {
  /** How many packets have a time. */
  readonly timedCount: number;
}

/** A capture's totals, for which a published catalogue needs none of its rows. Many files always allow damage. */
export async function totalsOf(reader: Reader, options: Omit<SummaryOptions, "maxListed">): Promise<Totals> {
  if (reader.totals) return reader.totals();
  const summary = await reader.summarize({ ...options, maxListed: 0 });
  return { ...summary, timedCount: summary.activity.packets.reduce((sum, count) => sum + count, 0) };
}

/** The report of an index that has these features. `hasFlows` is public as a key that is always there. */
export function indexReport(
  path: string | undefined,
  scannedBytes: number,
  features: FeatureSpec[],
  hasTables = false,
): IndexReport {
  const flags = [...features.map(({ flag }) => flag), ...hasTables ? ["hasNames", "hasTables"] : []];
  return { path, scannedBytes, hasFlows: false, ...Object.fromEntries(flags.map((flag) => [flag, true])) };
}

/** The bytes of a block that is no packet, with what they mean. */
export interface OtherBlock {
  readonly bytes: Uint8Array;
  readonly byteOrder: ByteOrder;
  readonly section: number;
}

/** What following conversations has made of a selection, apart from its `last` unless it has `whole`. */
export interface Resolved {
  readonly packets: PacketSet;
  /** More to say if there are none. */
  readonly hints?: readonly string[];
  /** Whether the user has been told why there are none. */
  readonly isExplained?: boolean;
  /** How many packets the capture has, if they have all been read. */
  readonly packetCount?: number;
}

/** A feature of the index, whose code is loaded on first use. */
export interface LazyFeature extends FeatureSpec {
  load(): Promise<IndexFeature>;
}

/** What the packages above the reader add to it. It cannot import them, so whoever opens a capture hands them over. */
export interface Extensions {
  /** The matchers for the selections that look inside packets. */
  matchersFor(query: MatchQuery, reader: Reader): Promise<Matcher[]>;
  /** The packets of a selection for which conversations have to be followed. */
  resolve(query: MatchQuery, reader: Reader, explains?: boolean): Promise<Resolved>;
  /** Reads and shows times as text. */
  times(): Promise<TimeText>;
  /** Every feature that an index may have, each after those that it requires. */
  readonly features: readonly LazyFeature[];
  /** What one scan task does for a job that sums packets up. */
  visitorFor(job: SumJob): Promise<Visitor<unknown, unknown>>;
  /** What a thread does for a job that makes output. */
  outputMakerFor(job: OutputJob): Promise<OutputMaker>;
  /** The URL of the module that a worker thread runs, which has these same extensions. */
  workerEntry(): string;
}

/** What all work on one open capture shares: its settings and plugins, whom to tell, and when to stop. */
export class ReadContext {
  readonly options: ReadOptions;
  readonly extensions: Extensions | undefined;
  readonly features: readonly LazyFeature[];
  readonly limits: Limits;
  readonly codec: BlockCodec;
  /** Passes each warning on once. */
  readonly warn: WarningListener;
  /** The capture's name once it is closed. Most of a folder's files need no signal, so that is made on first use. */
  readonly #closing: { name?: string; controller?: AbortController };

  /** With `lender`, it has that one's plugins, and is closed along with it. */
  constructor(options: ReadOptions, extensions?: Extensions, lender?: ReadContext) {
    // A mistyped queue is refused even where there proves to be no work for it. It is not shown: it may hold a password.
    if (options.queue !== undefined && !(/^rediss?:\/\//i.test(options.queue) && URL.canParse(options.queue))) {
      throw new InvalidSelection(
        "Cannot use the queue's address: expected redis://HOST[:PORT], with any password percent-encoded",
      );
    }
    this.options = options;
    this.extensions = extensions;
    this.features = extensions?.features ?? [];
    this.limits = resolveLimits(options.limits);
    this.codec = lender?.codec ?? new BlockCodec(options.plugins);
    this.warn = onceEach(options.onWarning);
    this.#closing = lender ? lender.#closing : {};
  }

  /** Any of these stops all work: the caller's, and one for closing. */
  get signals(): readonly (AbortSignal | undefined)[] {
    const { signal } = this.#closing.controller ??= new AbortController();
    if (this.closed) this.close(this.#closing.name!);
    return [signal, this.options.signal];
  }

  get closed(): boolean {
    return this.#closing.name !== undefined;
  }

  /** The context for an edit of the open capture, which hears of warnings and progress too, and has its own signal. */
  lend(options: ReadOptions): ReadContext {
    const base = this.options;
    return new ReadContext(
      {
        ...base,
        signal: AbortSignal.any([base.signal, options.signal].filter((signal) => signal !== undefined)),
        queue: options.queue ?? base.queue,
        allowDamage: options.allowDamage ?? base.allowDamage,
        onProgress: options.onProgress ?? base.onProgress,
        onWarning: (warning) => {
          this.warn(warning);
          if (options.onWarning !== base.onWarning) options.onWarning?.(warning);
        },
      },
      this.extensions,
      this,
    );
  }

  /** Throws if the capture is closed, or if its signal or the one given is aborted. */
  check(signal?: AbortSignal): void {
    signal?.throwIfAborted();
    if (this.closed) this.signals[0]!.throwIfAborted();
    this.options.signal?.throwIfAborted();
  }

  /** Says that work is done in this process although a queue was named. */
  warnOffQueue(reason: string): void {
    this.warn({ code: "QUEUE", message: `Working here, not on the queue: ${reason}` });
  }

  /** Decodes a block with the capture's plugins, and warns if it has to be kept as bytes. */
  blockAt<Plugin = never>(run: Run, index: number): Block<Plugin> {
    const block: Block = blockAt(run, index, this.codec);
    if (block.kind === "unknown" && block.problem !== undefined) {
      const message = `The block at offset ${block.offset} is kept as bytes: ${block.problem}`;
      this.warn({ code: "MALFORMED_BLOCK", message, offset: block.offset });
    }
    return block as Block<Plugin>;
  }

  /** Stops all work, which then throws `CLOSED`. */
  close(name: string): void {
    this.#closing.name ??= name;
    this.#closing.controller?.abort(new CaptureError("CLOSED", `Cannot read ${name}: the capture is closed`));
  }
}
