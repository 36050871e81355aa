import { type Limits, type Run, START } from "@capseek/codec";
import { type Identity, Pacer, type Source } from "@capseek/handlers";
import { Builder, PENDING_LIMIT } from "./builder.ts";
import { compare, takeFingerprint } from "./fingerprint.ts";
import { flowIndexEnd, Lookup, putFlowSegment } from "./lookup.ts";
import { hasOutdatedStop, KNOWS_PCAP_VARIANTS } from "./outdated_stop.ts";
import { Scanner } from "./scanner.ts";
import type { FlowSegment } from "./schema.ts";
import { emptyState, loadState, sameSave, type State } from "./state.ts";
import type { Store } from "./store.ts";

/** How far a long job has come. */
export interface Progress {
  readonly task: "index" | "flows" | "copy" | "verify";
  readonly bytes: number;
  /** `undefined` for a stream or a compressed capture. */
  readonly totalBytes: number | undefined;
}

/** Collects consecutive runs into the segments of the flow index. */
export interface Segmenter {
  /** Whether `finish` must be called before another run is added. */
  readonly full: boolean;
  readonly empty: boolean;
  add(run: Run): void;
  /** The segment of the runs added since the last call. It is valid until the next. */
  finish(): FlowSegment;
}

/** Extends the flow index in the same pass, wherever it reaches as far as the index does. */
export interface FlowPass {
  createSegmenter(): Segmenter;
  onStored?(segment: FlowSegment, generation: number): void;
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
  readonly flows?: FlowPass;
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
  if (verdict === "other" || await hasOutdatedStop(source, saved)) return "useless";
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
    const build = new Build(store, source, { saved, from, identity }, options.flows);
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
  readonly #flows: FlowPass | undefined;
  readonly #segmenter: Segmenter | undefined;
  #saved: State | undefined;

  constructor(
    store: Store,
    source: Source,
    start: { saved?: State; from: State; identity?: Identity },
    flows?: FlowPass,
  ) {
    this.#store = store;
    this.#source = source;
    this.#identity = start.identity;
    this.#saved = start.saved;
    this.#builder = new Builder(store, { ...start.from, ...KNOWS_PCAP_VARIANTS, complete: false, stop: undefined });
    this.#flows = flows;
    const { blockCount } = start.from;
    if (flows && (blockCount === 0 || flowIndexEnd(store) === blockCount + 1)) {
      this.#segmenter = flows.createSegmenter();
    }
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
      this.#segmenter?.add(run);
      onProgress?.({ task: "index", bytes: state.length, totalBytes });
      await pacer.pause();
      const full = this.#builder.pendingBytes >= PENDING_LIMIT || this.#segmenter?.full;
      if (!full && !signal?.aborted && Date.now() < due) continue;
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
    const segmenter = this.#segmenter;
    const segment = segmenter && (segmenter.full || state.complete) && !segmenter.empty
      ? segmenter.finish()
      : undefined;
    const saved = store.storage.transaction(() => {
      if (!sameSave(loadState(store), this.#saved)) return false;
      if (this.#saved && this.#saved.generation !== state.generation) store.storage.clear();
      this.#builder.save();
      // No other process can have a segment for these blocks: it would have had to save their runs first.
      if (segment) putFlowSegment(store, segment);
      this.#saved = { ...state };
      return true;
    });
    if (saved && segment) this.#flows!.onStored?.(segment, state.generation);
    return saved;
  }
}
