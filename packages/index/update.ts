import { type Limits, START } from "@capseek/codec";
import { type Identity, Pacer, type Source } from "@capseek/handlers";
import { Builder, PENDING_LIMIT } from "./builder.ts";
import { compare, takeFingerprint } from "./fingerprint.ts";
import { Lookup } from "./lookup.ts";
import { Scanner } from "./scanner.ts";
import { emptyState, loadState, sameSave, type State } from "./state.ts";
import type { Store } from "./store.ts";

/** How far a long job has come. */
export interface Progress {
  readonly task: "index" | "flows" | "copy" | "verify";
  readonly bytes: number;
  /** `undefined` for a stream or a compressed capture. */
  readonly totalBytes: number | undefined;
}

/** What bringing an index up to date takes. */
export interface UpdateOptions {
  readonly limits: Limits;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
  /** Start from nothing, whatever is stored. */
  readonly rebuild?: boolean;
  /** The caller itself has appended since it checked this build of the index. */
  readonly vouchedGeneration?: number;
}

/** Progress is saved at least this often, so that an interrupted build resumes. */
const SAVE_EVERY_MS = 1000;

/** Whether a saved state can be used as it is, can be continued, or is of no use for this capture. */
export async function assess(
  source: Source,
  saved: State | undefined,
  options: Pick<UpdateOptions, "vouchedGeneration"> & { identity: Identity; doubted?: boolean },
): Promise<"current" | "behind" | "useless"> {
  if (!saved?.fingerprint) return "useless";
  const vouched = saved.generation === options.vouchedGeneration;
  const verdict = await compare(source, saved.fingerprint, { ...options, vouched });
  if (verdict === "other") return "useless";
  // A block that was too large may be within the limits this time.
  return verdict === "same" && saved.complete && saved.stop?.code !== "TOO_LARGE" ? "current" : "behind";
}

/** Makes the index cover the capture as it is now, reading only what it lacks. Returns how many bytes that was. */
export async function update(
  store: Store,
  source: Source,
  options: UpdateOptions,
): Promise<{ state: State; scannedBytes: number }> {
  let scannedBytes = 0;
  for (let rebuild = options.rebuild;; rebuild = false) {
    const saved = loadState(store);
    const identity = source.seekable ? await source.identity() : undefined;
    const verdict = rebuild || !identity ? "useless" : await assess(source, saved, { ...options, identity });
    const from = verdict === "useless" ? emptyState() : saved!;
    store.generation = from.generation;
    if (verdict === "current") return { state: from, scannedBytes };
    const build = new Build(store, source, { saved, from, identity });
    const finished = await build.scan(options);
    scannedBytes += build.state.length - from.length;
    if (finished) return { state: build.state, scannedBytes };
  }
}

/**
 * One attempt to scan to the end. No lock is held while scanning. If another process saves first, the attempt is given
 * up and the next one continues from that process's work.
 */
class Build {
  readonly #store: Store;
  readonly #source: Source;
  readonly #identity: Identity | undefined;
  readonly #builder: Builder;
  #saved: State | undefined;

  constructor(store: Store, source: Source, start: { saved?: State; from: State; identity?: Identity }) {
    this.#store = store;
    this.#source = source;
    this.#identity = start.identity;
    this.#saved = start.saved;
    this.#builder = new Builder(store, { ...start.from, complete: false, stop: undefined });
  }

  get state(): State {
    return this.#builder.state;
  }

  async scan({ limits, signal, onProgress }: UpdateOptions): Promise<boolean> {
    const { state } = this;
    const position = state.blockCount === 0 ? START : new Lookup(this.#store, structuredClone(state)).end();
    const scanner = new Scanner(this.#source, position, { limits, reuseBuffer: true });
    const totalBytes = this.#source.compressed ? undefined : this.#identity?.size;
    const pacer = new Pacer();
    let due = Date.now() + SAVE_EVERY_MS;
    for (let run; (run = await scanner.next());) {
      this.#builder.add(run);
      onProgress?.({ task: "index", bytes: state.length, totalBytes });
      await pacer.pause();
      if (!signal?.aborted && Date.now() < due && this.#builder.pendingBytes < PENDING_LIMIT) continue;
      const saved = await this.#save();
      signal?.throwIfAborted();
      if (!saved) return false;
      due = Date.now() + SAVE_EVERY_MS;
    }
    state.complete = true;
    state.stop = scanner.stop;
    return await this.#save();
  }

  async #save(): Promise<boolean> {
    const { state, lastSectionAt } = this.#builder;
    const store = this.#store;
    state.fingerprint = this.#identity &&
      await takeFingerprint(this.#source, this.#identity, { ...state, lastSectionAt });
    return store.storage.transaction(() => {
      if (!sameSave(loadState(store), this.#saved)) return false;
      if (this.#saved && this.#saved.generation !== state.generation) store.storage.clear();
      this.#builder.save();
      this.#saved = { ...state };
      return true;
    });
  }
}
