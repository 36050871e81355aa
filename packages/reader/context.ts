import {
  type Block,
  blockAt,
  BlockCodec,
  type BlockPlugin,
  CaptureError,
  InvalidSelection,
  type Limits,
  onceEach,
  type OptionNames,
  type Progress,
  resolveLimits,
  type Run,
  type WarningListener,
} from "@capseek/codec";
import type { HttpOptions } from "@capseek/handlers";
import type { IndexFeature } from "@capseek/index";
import type { Reader } from "./reader.ts";
import type { SumJob, Visitor } from "./scan/task.ts";
import type { PacketSet } from "./select/packet_set.ts";
import type { Matcher, MatchQuery } from "./select/selection.ts";

/** Settings for reading a capture. */
export interface ReadOptions<Plugin extends BlockPlugin = BlockPlugin> {
  /** Decoders for block types of your own. They apply to this file only. */
  readonly plugins?: readonly Plugin[];
  /** Where the index is kept: a path, ":memory:", or the URL of a published one. By default `FILE.capseek`, or the user's cache folder. For many files, a folder. */
  readonly index?: string;
  /** If false, no index file is written or changed anywhere. One that is there and current is still used. */
  readonly writeIndex?: boolean;
  /** How many threads may share one large local file, or read many files. By default as many as pay. */
  readonly jobs?: number;
  /** A `redis://` URL. Indexing, scanning and exporting parts are then left to the workers on that queue. */
  readonly queue?: string;
  /** Take a damaged file to end at its damage, with one warning that names it, rather than throw. */
  readonly allowDamage?: boolean;
  /** The times that all queries will keep to. Of a large published prefix, only the keys that they need are then listed. */
  readonly listWindow?: { since?: bigint | string; until?: bigint | string; timeZone?: string };
  /** Bounds on what a file can make capseek hold in memory. */
  readonly limits?: Partial<Limits>;
  /** Settings for an http(s) URL. */
  readonly http?: HttpOptions;
  /** Stops any work on this capture, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
  /** Hears of what the caller should know, although the work goes on. */
  readonly onWarning?: WarningListener;
  /** Called often during long work. */
  readonly onProgress?: (progress: Progress) => void;
}

/** The names of the settings for reading. */
export const READ_OPTIONS: OptionNames<ReadOptions> = {
  plugins: true,
  index: true,
  writeIndex: true,
  jobs: true,
  queue: true,
  allowDamage: true,
  listWindow: true,
  limits: true,
  http: true,
  signal: true,
  onWarning: true,
  onProgress: true,
};

/** The earliest and the latest time among some packets. */
export interface Span {
  readonly earliestNs: bigint;
  readonly latestNs: bigint;
}

/** What the reader needs of the package that knows how times are written. */
export interface TimeText {
  readTime(text: string, zone?: string): bigint | { afterFirstNs: bigint } | { within(span: Span): bigint };
  readDuration(text: string): bigint;
  timeFormatter(zone?: string): (ns: bigint | null) => string;
}

/** What following conversations has made of a selection, apart from its `last` unless it has `whole`. */
export interface Resolved {
  readonly packets: PacketSet;
  /** More to say if there are none. */
  readonly hints?: readonly string[];
  /** Whether the user has been told why there are none. */
  readonly isExplained?: boolean;
}

/** What the packages above the reader add to it. It cannot import them, so whoever opens a capture hands them over. */
export interface Extensions {
  /** The matchers for the selections that look inside packets. */
  matchersFor(query: MatchQuery, reader: Reader): Promise<Matcher[]>;
  /** The packets of a selection for which conversations have to be followed. */
  resolve(query: MatchQuery, reader: Reader, explains?: boolean): Promise<Resolved>;
  /** Reads and shows times as text. */
  times(): Promise<TimeText>;
  /** The flow index or the name index, by its `task`. */
  feature(task: IndexFeature["task"]): Promise<IndexFeature>;
  /** What one scan task does for a job that sums packets up. */
  visitorFor(job: SumJob): Promise<Visitor<unknown, unknown>>;
  /** The URL of the module that a worker thread runs, which has these same extensions. */
  workerEntry(): string;
  /** A row in any of these tables shows that there is a flow index, of this release or an earlier one. */
  readonly flowTables: IndexFeature["tables"];
  /** The same for a name index. */
  readonly nameTables: IndexFeature["tables"];
}

/** What all work on one open capture shares: its settings and plugins, whom to tell, and when to stop. */
export class ReadContext {
  readonly options: ReadOptions;
  readonly extensions: Extensions | undefined;
  readonly limits: Limits;
  readonly codec: BlockCodec;
  /** Passes each warning on once. */
  readonly warn: WarningListener;
  /** Any of these stops all work: the caller's, and one for closing. */
  readonly signals: readonly (AbortSignal | undefined)[];
  readonly #closing: AbortController;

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
    this.limits = resolveLimits(options.limits);
    this.codec = lender?.codec ?? new BlockCodec(options.plugins);
    this.warn = onceEach(options.onWarning);
    this.#closing = lender ? lender.#closing : new AbortController();
    this.signals = [this.#closing.signal, options.signal];
  }

  get closed(): boolean {
    return this.#closing.signal.aborted;
  }

  /** The context for an edit of the open capture, which hears of warnings and progress too, and has its own signal. */
  lend(options: ReadOptions): ReadContext {
    const own = this.options;
    return new ReadContext(
      {
        ...own,
        signal: AbortSignal.any([own.signal, options.signal].filter((signal) => signal !== undefined)),
        queue: options.queue ?? own.queue,
        allowDamage: options.allowDamage ?? own.allowDamage,
        onProgress: options.onProgress ?? own.onProgress,
        onWarning: (warning) => {
          this.warn(warning);
          if (options.onWarning !== own.onWarning) options.onWarning?.(warning);
        },
      },
      this.extensions,
      this,
    );
  }

  /** Throws if the capture is closed, or if its signal or the one given is aborted. */
  check(signal?: AbortSignal): void {
    signal?.throwIfAborted();
    this.#closing.signal.throwIfAborted();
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
    this.#closing.abort(new CaptureError("CLOSED", `Cannot read ${name}: the capture is closed`));
  }
}
