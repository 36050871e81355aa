import { CaptureError, type Limits, type Progress, START } from "@capseek/codec";
import {
  contentLength,
  EventLoopYielder,
  type Identity,
  identityNow,
  type Recording,
  type Source,
} from "@capseek/handlers";
import { CHECKPOINTS } from "../checkpoints.ts";
import { FeatureIndex, type FeatureName, type FeaturePass, type Segment, type Segmenter } from "../feature.ts";
import { PENDING_LIMIT, RowBuilder } from "./row_builder.ts";
import { compare, takeFingerprint } from "./fingerprint.ts";
import { hasMisreadHeader } from "./misread_header.ts";
import { placeOf } from "./moves.ts";
import { Lookup } from "../lookup.ts";
import { hasOutdatedEnd, KNOWS_PCAP_VARIANTS } from "./outdated_end.ts";
import type { RunSummary } from "./run_summary.ts";
import { type ScannedRun, Scanner } from "../scan/scanner.ts";
import { emptyState, loadState, sameSave, type State } from "../storage/state.ts";
import { withPages } from "../storage/page_storage.ts";
import { Tables } from "../storage/schema.ts";
import { Store } from "../storage/store.ts";

type SummarizedRun = ScannedRun<RunSummary, Segment[]>;

/** What bringing an index up to date takes. */
export interface UpdateOptions {
  readonly limits: Limits;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
  /** Start from nothing, whatever is stored. */
  readonly rebuild?: boolean;
  /** The caller itself has appended since it checked this build of the index. */
  readonly vouchedGeneration?: number;
  readonly pass?: FeaturePass;
  /** Shares the scan with other threads. */
  readonly share?: (
    scanner: Scanner,
    job: { feature?: FeatureName; signal?: AbortSignal },
  ) => AsyncIterable<SummarizedRun>;
  /** The state in use, which may know of a move that could not be stored. */
  readonly inUse?: State;
}

/** Progress is saved at least this often, so that an interrupted build resumes. */
const SAVE_EVERY_MS = 1000;

/**
 * Whether a saved state can be used as it is, can be continued, or is of no use for this capture. The state of a capture
 * that has moved is given the new identity, which is stored too where that is possible.
 */
export async function assess(
  source: Source,
  saved: State | undefined,
  options: Pick<UpdateOptions, "vouchedGeneration" | "inUse"> & {
    store: Store;
    identity: Identity;
    checkAllSamples?: boolean;
  },
): Promise<"current" | "behind" | "useless"> {
  if (!saved?.fingerprint) return "useless";
  const vouched = saved.generation === options.vouchedGeneration;
  const { store, identity, inUse } = options;
  if (inUse?.fingerprint && sameSave(inUse, saved)) saved.fingerprint = inUse.fingerprint;
  const verdict = await compare(source, saved.fingerprint, { ...options, vouched, indexPath: store.storage.location });
  if (verdict === "other" || await hasOutdatedEnd(source, saved)) return "useless";
  if (saved.format === "pcap" && saved.interfaceCount > 0) {
    // Rows pass their checksums only under their own generation, which the caller's store may not have yet.
    const rows = new Store(store.storage);
    rows.generation = saved.generation;
    const misread = () => hasMisreadHeader(rows.get(Tables.sections, 1), rows.get(Tables.interfaces, 1));
    if (await withPages(misread)) return "useless";
  }
  if (verdict === "moved") {
    saved.fingerprint = { ...saved.fingerprint, ...identity, place: placeOf(source) };
    storeMove(store, saved);
  }
  // A block that was too large may be within the limits this time.
  return verdict !== "continued" && saved.complete && saved.stop?.code !== "TOO_LARGE" ? "current" : "behind";
}

/** The rows stay as they are, so this is no new revision. */
function storeMove(store: Store, state: State): void {
  if (store.storage.remote) return;
  try {
    store.storage.transaction(() => {
      if (sameSave(loadState(store), state)) store.put(Tables.state, { id: 1, json: JSON.stringify(state) });
    });
  } catch (error) {
    // An index that cannot be written is right even so, and the next process checks the move again.
    if (!(error instanceof CaptureError)) throw error;
  }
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
    const identity = await identityNow(source);
    const verdict = rebuild || !identity ? "useless" : await assess(source, saved, { ...options, store, identity });
    const from = verdict === "useless" ? emptyState() : saved!;
    store.generation = from.generation;
    if (verdict === "current") return { state: from, scannedBytes };
    const attempt = new ScanAttempt(store, source, { saved, from, identity }, options.pass);
    const finished = await attempt.scan(options);
    scannedBytes += attempt.state.length - from.length;
    if (finished) return { state: attempt.state, scannedBytes };
  }
}

async function* alone(scanner: Scanner): AsyncGenerator<SummarizedRun, void> {
  for (let run; (run = await scanner.next());) yield { start: run.start, end: run.end, run };
}

/**
 * One attempt to scan to the end. No lock is held while scanning. If another process saves first, the attempt is given
 * up and the next one continues from that process's work.
 */
class ScanAttempt {
  readonly #store: Store;
  readonly #source: Source;
  readonly #identity: Identity | undefined;
  readonly #builder: RowBuilder;
  readonly #pass: FeaturePass | undefined;
  readonly #segmenter: Segmenter<Segment> | undefined;
  /** Segments that wait to be saved, along with their runs. */
  readonly #segments: Segment[] = [];
  #saved: State | undefined;
  #recording: Recording | undefined;

  constructor(
    store: Store,
    source: Source,
    start: { saved?: State; from: State; identity?: Identity },
    pass?: FeaturePass,
  ) {
    this.#store = store;
    this.#source = source;
    this.#identity = start.identity;
    this.#saved = start.saved;
    this.#builder = new RowBuilder(store, { ...start.from, ...KNOWS_PCAP_VARIANTS, complete: false, stop: undefined });
    this.#pass = pass;
    const { blockCount } = start.from;
    if (pass && (blockCount === 0 || this.#featureIndex().end() === blockCount + 1)) {
      this.#segmenter = pass.feature.createSegmenter();
    }
  }

  get state(): State {
    return this.#builder.state;
  }

  async scan({ limits, signal, onProgress, share }: UpdateOptions): Promise<boolean> {
    const { state } = this;
    const position = state.blockCount === 0 ? START : new Lookup(this.#store, structuredClone(state)).end();
    if (this.#source.seekable) this.#recording = await this.#source.compressed?.record();
    const scanner = new Scanner(this.#source, position, { limits, reuseBuffer: true });
    const totalBytes = await contentLength(this.#source);
    const eventLoop = new EventLoopYielder();
    let due = Date.now() + SAVE_EVERY_MS;
    for await (
      const step of share?.(scanner, { feature: this.#segmenter && this.#pass!.feature.name, signal }) ?? alone(scanner)
    ) {
      if (step.run || !this.#builder.addSummary(step, step.note)) this.#builder.add(step.run ?? await step.read());
      if (this.#segmenter) this.#addToFeature(step, this.#segmenter);
      onProgress?.({ task: "index", bytes: state.length, totalBytes });
      await eventLoop.yieldIfDue();
      const full = this.#builder.pendingBytes >= PENDING_LIMIT || this.#segmenter?.full || this.#segments.length > 0;
      if (!full && !signal?.aborted && Date.now() < due) continue;
      const saved = await this.#save();
      signal?.throwIfAborted();
      if (!saved) return false;
      due = Date.now() + SAVE_EVERY_MS;
    }
    // Where the blocks end early, the rest is decompressed too: only its checksum says whether they can be trusted.
    state.compressedPass = await this.#recording?.finish(signal);
    state.complete = true;
    state.stop = scanner.earlyEnd;
    return await this.#save();
  }

  /** Another thread's segments are taken once all its runs have been. */
  #addToFeature(step: SummarizedRun, segmenter: Segmenter<Segment>): void {
    if (step.run) return segmenter.add(step.run);
    if (!step.isLast) return;
    const [{ feature }, { start, rest }] = [this.#pass!, step.task];
    if (!segmenter.empty) this.#segments.push(segmenter.finish());
    const shift = { blocks: start.block - 1, packets: start.packet - 1 };
    for (const segment of rest) this.#segments.push(feature.copy(segment, shift));
  }

  #featureIndex(): FeatureIndex {
    return new FeatureIndex({ store: this.#store, state: this.state }, this.#pass!.feature.tables);
  }

  async #save(): Promise<boolean> {
    const { state, lastSectionAt } = this.#builder;
    const store = this.#store;
    state.fingerprint = this.#identity &&
      await takeFingerprint(this.#source, this.#identity, { ...state, lastSectionAt });
    const segmenter = this.#segmenter;
    const segments = this.#segments.splice(0);
    if (segmenter && (segmenter.full || state.complete) && !segmenter.empty) segments.push(segmenter.finish());
    const saved = store.storage.transaction(() => {
      if (!sameSave(loadState(store), this.#saved)) return false;
      if (this.#saved && this.#saved.generation !== state.generation) store.storage.clear();
      for (const checkpoint of this.#recording?.take() ?? []) store.put(CHECKPOINTS, checkpoint);
      this.#builder.save();
      // No other process can have a segment for these blocks: it would have had to save their runs first.
      for (const segment of segments) this.#featureIndex().put(segment);
      this.#saved = { ...state };
      return true;
    });
    if (saved) { for (const segment of segments) this.#pass!.onStored?.(segment, state.generation); }
    return saved;
  }
}
