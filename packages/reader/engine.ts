import {
  type Block,
  blockAt,
  BlockCodec,
  type BlockPlugin,
  CaptureError,
  Chunk,
  type Format,
  frameRun,
  type Limits,
  onceEach,
  type OptionNames,
  type Position,
  resolveLimits,
  Run,
  RUN_BYTES,
  START,
  type WarningListener,
} from "@capseek/codec";
import {
  allocate,
  type HttpOptions,
  type Identity,
  interruptibly,
  type MaybePromise,
  noteReadFailure,
  notSeekable,
  Queue,
  type Source,
} from "@capseek/handlers";
import {
  BadIndex,
  CaptureIndex,
  damageOf,
  type Lookup,
  type Progress,
  type RunRow,
  Scanner,
  type ScanOptions,
  type Stop,
  type UpdateOptions,
  warningOf,
  warningsIn,
  withPages,
} from "@capseek/index";
import type { MatcherFactory } from "./selection.ts";
import { sniff } from "./sniff.ts";

/** Settings for reading a capture. */
export interface ReadOptions<Plugin extends BlockPlugin = BlockPlugin> {
  /** Decoders for block types of your own. They apply to this file only. */
  readonly plugins?: readonly Plugin[];
  /** Where the index is kept: a path, ":memory:", or the URL of a published one. By default `FILE.capseek`, or the user's cache folder. */
  readonly index?: string;
  readonly limits?: Partial<Limits>;
  readonly http?: HttpOptions;
  /** Stops any work on this capture, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
  readonly onWarning?: WarningListener;
  readonly onProgress?: (progress: Progress) => void;
}

/** The names of the settings for reading. */
export const READ_OPTIONS: OptionNames<ReadOptions> = {
  plugins: true,
  index: true,
  limits: true,
  http: true,
  signal: true,
  onWarning: true,
  onProgress: true,
};

/** One open capture's source, index and plugins, and the ways to get runs from them. All else is built on this. */
export class Engine {
  readonly source: Source;
  readonly options: ReadOptions;
  readonly limits: Limits;
  readonly codec: BlockCodec;
  readonly index: CaptureIndex;
  /** Supplies the selections that other packages implement. */
  readonly matchers: MatcherFactory | undefined;
  readonly warn: WarningListener;
  format: Format = "pcapng";
  /** Whether messages say which input they mean, because there are several files. */
  named = false;
  readonly #indexing: Queue;
  readonly #closing: AbortController;
  /** The scan that found each of a cursor's runs. */
  readonly #scans = new WeakMap<Run, Scanner>();
  /** Whether the source has been seen to start like a capture. */
  #recognized = false;

  /** Takes the source as it is, capture or not. With `lender`, it works on that engine's index and plugins. */
  constructor(source: Source, options: ReadOptions, matchers?: MatcherFactory, lender?: Engine) {
    this.source = source;
    this.options = options;
    this.matchers = matchers;
    const warn = onceEach(options.onWarning);
    this.warn = (warning) => warn({ ...warning, message: this.#naming(warning.message) });
    this.limits = resolveLimits(options.limits);
    this.codec = lender?.codec ?? new BlockCodec(options.plugins);
    this.index = lender?.index ?? new CaptureIndex(source, { ...options, onWarning: this.warn });
    this.#indexing = lender ? lender.#indexing : new Queue();
    this.#closing = lender ? lender.#closing : new AbortController();
  }

  /** The same open capture for an edit, which hears of warnings and progress too, and is stopped by either signal. */
  lend(options: ReadOptions & { named?: boolean }): Engine {
    const own = this.options;
    const signals = [own.signal, options.signal].filter((signal) => signal !== undefined);
    const lent = new Engine(
      this.source,
      {
        ...own,
        signal: AbortSignal.any(signals),
        onProgress: options.onProgress ?? own.onProgress,
        onWarning: (warning) => {
          this.warn(warning);
          if (options.onWarning !== own.onWarning) options.onWarning?.(warning);
        },
      },
      this.matchers,
      this,
    );
    [lent.format, lent.named, lent.#recognized] = [this.format, options.named ?? false, true];
    if (this.index.lookup) lent.#announce(this.index.lookup);
    return lent;
  }

  /** Checks that the source is a capture. It is closed if that fails. */
  static async open(source: Source, options: ReadOptions, matchers?: MatcherFactory): Promise<Engine> {
    try {
      const engine = new Engine(source, options, matchers);
      // A stored index knows the format, and spares decompressing anything.
      const known = source.compressed ? await engine.index.adoptIfCurrent() : undefined;
      if (known) engine.#announce(known);
      engine.format = known?.state.format ?? await engine.interruptibly(() => sniff(source));
      engine.#recognized = true;
      return engine;
    } catch (error) {
      await source.close();
      throw error;
    }
  }

  /** Throws if the capture is closed or its signal or the one given is aborted. */
  check(signal?: AbortSignal): void {
    signal?.throwIfAborted();
    this.#closing.signal.throwIfAborted();
    this.options.signal?.throwIfAborted();
  }

  /** Reading has come to a stop: warns of a torn tail, and throws for damage. */
  report(stop: Stop | undefined): void {
    const warning = warningOf(stop);
    if (warning) this.warn(warning);
    const damage = damageOf(stop);
    if (!damage) return;
    noteReadFailure(this.source.fileId, damage);
    throw this.named ? new CaptureError(damage.code, this.#naming(damage.message), damage) : damage;
  }

  scanner(position: Position = START, options: Omit<ScanOptions, "limits"> = {}): Scanner {
    return new Scanner(this.source, position, { limits: this.limits, ...options });
  }

  /** Runs `read`, and gives up waiting for a stream when a signal is aborted. */
  interruptibly<Result>(read: () => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    this.check();
    return interruptibly(this.source, [this.options.signal, signal], read);
  }

  /** The scanner's next run, with its warnings passed on. */
  async scan(scanner: Scanner, signal?: AbortSignal): Promise<Run | undefined> {
    const run = await this.interruptibly(() => scanner.next(), signal);
    if (!run && scanner.position.offset === 0) this.#checkNotEmptied(scanner.stop);
    if (run && run.others.length > 0) warningsIn(run).forEach((warning) => this.warn(warning));
    return run;
  }

  /** The run that follows another in the file, or the first; found without the index. */
  async runAfter(previous: Run | undefined): Promise<Run | undefined> {
    const scanner = this.scanner(previous?.end, {
      chunk: previous?.chunk,
      after: previous && this.#scans.get(previous),
    });
    const run = await this.scan(scanner);
    if (run) this.#scans.set(run, scanner);
    else this.report(scanner.stop);
    return run;
  }

  blockAt<Plugin = never>(run: Run, index: number): Block<Plugin> {
    const block: Block = blockAt(run, index, this.codec);
    if (block.kind === "unknown" && block.problem !== undefined) {
      const message = `The block at offset ${block.offset} is kept as bytes: ${block.problem}`;
      this.warn({ code: "MALFORMED_BLOCK", message, offset: block.offset });
    }
    return block as Block<Plugin>;
  }

  /** Builds or extends the index, and returns how many bytes were read for that. */
  updateIndex(
    options: Pick<UpdateOptions, "rebuild" | "signal" | "flows"> & { keep?: boolean; ifAbsent?: true },
  ): Promise<number> {
    return this.#indexing.run(async () => {
      this.check();
      if (options.ifAbsent && this.index.lookup) return 0;
      const update = () => this.index.update({ ...options, ...this.#updateOptions(options.signal) });
      const scanned = await this.interruptibly(update, options.signal);
      const { length, stop } = this.index.lookup!.state;
      if (length === 0) this.#checkNotEmptied(stop);
      this.#announce(this.index.lookup!);
      return scanned;
    });
  }

  /** Runs `work` on the index, building it first if need be. If the index proves bad, it is replaced and `work` rerun. */
  async withIndex<Result>(
    action: string,
    work: (lookup: Lookup) => MaybePromise<Result>,
    { signal, underWay }: { signal?: AbortSignal; underWay?: boolean } = {},
  ): Promise<Result> {
    this.check();
    if (!this.source.seekable) throw notSeekable(this.source.name, action);
    // Reading forwards sees the file as it is now, so every other way must too. A walk keeps to what it began with.
    if (!underWay && this.index.lookup && !this.source.url && !this.#isAsIndexed(await this.source.identity())) {
      await this.updateIndex({ signal });
    }
    for (let attempts = 1;; attempts++) {
      if (!this.index.lookup) await this.updateIndex({ signal, ifAbsent: true });
      const lookup = this.index.lookup!;
      try {
        return await (lookup.store.storage.remote ? withPages(() => work(lookup)) : work(lookup));
      } catch (error) {
        this.check();
        // An overlapping call has replaced the index meanwhile.
        const superseded = lookup !== this.index.lookup && error instanceof CaptureError;
        if (!(error instanceof BadIndex || superseded) || attempts === 3) throw error;
        await this.#indexing.run(async () => {
          if (this.index.lookup !== lookup) return;
          await this.index.recover(this.#updateOptions(signal));
          this.#announce(this.index.lookup!);
        });
      }
    }
  }

  /** Reads the run that an index row describes, and checks that it is that run. */
  readRun(lookup: Lookup, row: RunRow, scratch?: Uint8Array): MaybePromise<Run> {
    const buffer = scratch && row.length <= RUN_BYTES ? scratch.subarray(0, row.length) : allocate(row.length);
    return this.readBlocks(lookup.startOf(row), buffer, row);
  }

  /** Fills `buffer` from `start`, and checks that it holds the blocks that the index expects there. */
  readBlocks(
    start: Position,
    buffer: Uint8Array,
    expected: { blockCount: number; packetCount: number },
    source: Source = this.source,
  ): MaybePromise<Run> {
    const finish = (count: number): Run => {
      const run = count === buffer.length && frameRun(new Chunk(buffer, start.offset, true), start, this.limits);
      if (
        run instanceof Run && run.count === expected.blockCount && run.packetCount === expected.packetCount &&
        run.end.offset === start.offset + count && run.section === start.section
      ) return run;
      throw new BadIndex(`the capture has changed at offset ${start.offset}`);
    };
    const count = source.read(buffer, start.offset);
    return typeof count === "number" ? finish(count) : count.then(finish);
  }

  async close(): Promise<void> {
    if (this.#closing.signal.aborted) return;
    this.#closing.abort(new CaptureError("CLOSED", `Cannot read ${this.source.name}: the capture is closed`));
    // A stream is closed first, since a scan of it may be waiting for data.
    const closed = this.source.seekable ? undefined : this.source.close();
    try {
      await this.#indexing.run(() => this.index.close());
      this.codec.release();
    } finally {
      await (this.source.seekable ? this.source.close() : closed);
    }
  }

  #naming(message: string): string {
    const { name } = this.source;
    return this.named && !message.startsWith(`${name} `) ? `${name}: ${message}` : message;
  }

  /** Call when the source has no block. Unless something stopped the reading, it has lost the header that it had. */
  #checkNotEmptied(stop: Stop | undefined): void {
    if (stop || !this.#recognized) return;
    throw new CaptureError("CHANGED", `Cannot read ${this.source.name}: it has been emptied meanwhile`, { offset: 0 });
  }

  #isAsIndexed({ size, stamp }: Identity): boolean {
    const known = this.index.lookup?.state.fingerprint;
    // An index that was made through another kind of handle has a stamp that cannot be compared.
    return size === known?.size && (stamp === known.stamp || stamp.split(":")[0] !== known.stamp.split(":")[0]);
  }

  #updateOptions(signal: AbortSignal | undefined): UpdateOptions {
    const signals = [this.#closing.signal, this.options.signal, signal].filter((given) => given !== undefined);
    return { limits: this.limits, signal: AbortSignal.any(signals), onProgress: this.options.onProgress };
  }

  #announce({ state }: Lookup): void {
    for (const warning of [...state.warnings, warningOf(state.stop)]) if (warning) this.warn(warning);
  }
}
