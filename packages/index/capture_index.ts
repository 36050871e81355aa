import { CaptureError, type Limits, type Progress } from "@capseek/codec";
import { hasChanged, interruptibly, type MaybePromise, notSeekable, Queue, type Source } from "@capseek/handlers";
import type { UpdateOptions } from "./build/update.ts";
import type { IndexSettings } from "./index_places.ts";
import type { Lookup } from "./lookup.ts";
import { withPages } from "./storage/page_storage.ts";
import type { AnyTable } from "./storage/schema.ts";
import { sqliteIsPermitted } from "./storage/sqlite.ts";
import type { State } from "./storage/state.ts";
import { BadIndex } from "./storage/store.ts";
import { StoredIndex } from "./stored_index.ts";

/** Who is using an index: what they are told, and what stops them. */
export interface IndexUser {
  readonly limits: Limits;
  /** Any of these stops an update. */
  readonly signals: readonly (AbortSignal | undefined)[];
  readonly onProgress?: (progress: Progress) => void;
  readonly share?: UpdateOptions["share"];
  /** Called with each state that this user takes up. It may throw to refuse it. */
  onUpdated?(state: State): void;
}

/** How a question is asked. */
export interface AskOptions {
  /** What the question is for, to finish "Cannot …" where the source cannot seek. */
  readonly action: string;
  readonly signal?: AbortSignal;
  /** Keep to the index as it is, even if the capture has grown, because this continues earlier work. */
  readonly underWay?: boolean;
}

/** How an index is brought up to date. */
export interface RefreshOptions extends Pick<UpdateOptions, "rebuild" | "signal" | "pass"> {
  /** Keep it in a file, even for a small capture. */
  readonly keep?: boolean;
  /** Do nothing if it has been brought up to date once. */
  readonly ifAbsent?: boolean;
}

const ATTEMPTS = 3;

/**
 * The index of one open capture. This is the one place that extends it when the capture has changed, and that replaces
 * it when it proves bad. Overlapping calls are safe.
 */
export class CaptureIndex {
  readonly #source: Source;
  readonly #user: IndexUser;
  readonly #stored: StoredIndex;
  readonly #turns: Queue;

  /** Given another index of the same source in place of settings, it shares that with a second user. */
  constructor(source: Source, place: IndexSettings | CaptureIndex, user: IndexUser) {
    this.#source = source;
    this.#user = user;
    this.#stored = place instanceof CaptureIndex ? place.#stored : new StoredIndex(source, place);
    this.#turns = place instanceof CaptureIndex ? place.#turns : new Queue();
    if (this.#stored.lookup) user.onUpdated?.(this.#stored.lookup.state);
  }

  /** The state in use; `undefined` until the index has been brought up to date. */
  get lookup(): Lookup | undefined {
    return this.#stored.lookup;
  }

  /** The index file in use; `undefined` if it is in memory or not yet open. */
  get location(): string | undefined {
    return this.#stored.location;
  }

  /** Whether there is an index to use or to continue, as far as can be told without loading SQLite. */
  get exists(): boolean {
    return this.#stored.exists;
  }

  /** Whether a forward walk that starts past the beginning should use the index, rather than scan its way there. */
  get worthwhile(): boolean {
    const { seekable, compressed } = this.#source;
    // Without checkpoints, building the index would decompress everything once more than scanning does.
    const enterable = !compressed || compressed.compression === "gzip" || compressed.compression === "lz4";
    return sqliteIsPermitted() && seekable && (enterable || this.exists);
  }

  /** Whether a table has a row, in the index as it was last saved. That is not compared with the capture. */
  hasRowsIn(table: AnyTable): Promise<boolean> {
    return this.#turns.run(() => this.#stored.hasRowsIn(table));
  }

  /** Takes up a stored or a published index if it is current, without scanning. */
  adoptIfCurrent(): Promise<Lookup | undefined> {
    return this.#turns.run(async () => {
      const lookup = await this.#stored.adoptIfCurrent();
      if (lookup) this.#user.onUpdated?.(lookup.state);
      return lookup;
    });
  }

  /** Builds or extends the index, and returns how many bytes of the capture were read for that. */
  refresh(options: RefreshOptions = {}): Promise<number> {
    return this.#turns.run(async () => {
      this.#check();
      if (options.ifAbsent && this.lookup) return 0;
      const settings = this.#updateOptions(options.signal);
      const update = (): Promise<number> => this.#stored.update({ ...options, ...settings });
      const scanned = await interruptibly(this.#source, [settings.signal], update);
      this.#user.onUpdated?.(this.lookup!.state);
      return scanned;
    });
  }

  /** Asks the index something, building it first if need be. If it proves bad, it is replaced and asked again. */
  async ask<Answer>(question: (lookup: Lookup) => MaybePromise<Answer>, options: AskOptions): Promise<Answer> {
    const { action, signal, underWay } = options;
    const source = this.#source;
    this.#check();
    if (!source.seekable) throw notSeekable(source.name, action);
    // Reading forwards sees the file as it is now, so every other way must too. A URL keeps to the version it opened.
    const indexed = underWay || source.url ? undefined : this.lookup?.state.fingerprint;
    if (indexed && hasChanged(indexed, await source.identity())) await this.refresh({ signal });
    for (let attempts = 1;; attempts++) {
      if (!this.lookup) await this.refresh({ signal, ifAbsent: true });
      const lookup = this.lookup!;
      try {
        return await (lookup.remote ? withPages(() => question(lookup)) : question(lookup));
      } catch (error) {
        if (attempts === ATTEMPTS) throw error;
        await this.recover(error, lookup, signal);
      }
    }
  }

  /** Deals with an error from using `lookup`, so that the work can be done again; throws it if that would not help. */
  async recover(error: unknown, lookup: Lookup, signal?: AbortSignal): Promise<void> {
    this.#check();
    // An overlapping call may have replaced the index meanwhile.
    const superseded = lookup !== this.lookup && error instanceof CaptureError;
    if (!(error instanceof BadIndex || superseded)) throw error;
    await this.#turns.run(async () => {
      if (this.lookup !== lookup) return;
      await this.#stored.recover(this.#updateOptions(signal));
      this.#user.onUpdated?.(this.lookup!.state);
    });
  }

  /** After this process has appended: extends the index file, if there is one, without comparing all of the capture. */
  async extendFile(): Promise<void> {
    if (this.location === undefined) return;
    await this.#stored.extendFile({ limits: this.#user.limits, vouchedGeneration: this.lookup!.state.generation });
  }

  /** Closes it for every user, once any update has stopped. */
  close(): Promise<void> {
    return this.#turns.run(() => this.#stored.close());
  }

  #check(): void {
    for (const signal of this.#user.signals) signal?.throwIfAborted();
  }

  #updateOptions(signal: AbortSignal | undefined): UpdateOptions {
    const { limits, signals, onProgress, share } = this.#user;
    return {
      limits,
      onProgress,
      share,
      signal: AbortSignal.any([...signals, signal].filter((given) => given !== undefined)),
    };
  }
}
