/**
 * Keeps the index of a folder up to date while a program writes captures there.
 *
 * @module
 */
import { CaptureError, invalid, type Warning, type WarningCode } from "@capseek/codec";
import { sleep } from "@capseek/handlers";
import { listFiles } from "@capseek/handlers/files";
import { namesFolder } from "@capseek/handlers/folder";
import type { Capture, IndexReport, ReadOptions } from "@capseek/reader";
import { type IndexFeatures, indexingFor, updateIndex } from "./indexing.ts";
import { openForReading } from "./read.ts";

/** How a folder is watched. Its signal ends that, which is no error. */
export interface WatchOptions extends ReadOptions<never> {
  readonly signal: AbortSignal;
  /** After the signal, go on for at most so long to index what there is. */
  readonly lastPassMs?: number;
  /** Hears of each pass that has found something new. */
  onIndexed?(report: IndexReport, capture: Capture): Promise<void>;
}

/** The folder is looked at this often, but for no more than a twentieth of the time. */
const [POLL_MS, POLL_FACTOR] = [250, 20];

/**
 * Each pass adds a part to the stored tables, so a file that only grows waits for so many bytes, or for a tenth of the
 * time that the folder has been watched, within these bounds. Queries read what the index lacks.
 */
const GROWTH = { bytes: 2 ** 26, leastMs: 1000, mostMs: 60_000 };

/** A pass is behind if it takes this long while more is written. That is told at most once a minute. */
const [BEHIND_MS, REPEAT_MS] = [10_000, 60_000];

/** These pass by themselves in a folder that is being written. */
const PASSING: readonly WarningCode[] = ["TORN_TAIL", "FILE_GONE", "NOT_A_CAPTURE", "EMPTY_INPUT", "TIME_ORDER"];

/** By their paths, the files' lengths and what changes when they are written. */
type Snapshot = Map<string, { size: number; stamp: string }>;

async function snapshotOf(folder: string): Promise<Snapshot> {
  const { files } = await listFiles([folder], { mayBeEmpty: true });
  if (files.some(({ local }) => !local)) throw new CaptureError("NOT_FOUND", `Cannot watch ${folder}: it has gone`);
  return new Map(files.map(({ local }) => [local!.path, local!.identity]));
}

/** Whether files have come, gone or been written anew, and how many bytes they have gained. */
function changesOf(before: Snapshot, now: Snapshot): { hasChanged: boolean; hasTurned: boolean; newBytes: number } {
  let hasChanged = false, hasTurned = before.size !== now.size, newBytes = 0;
  for (const [path, { size, stamp }] of now) {
    const old = before.get(path);
    hasChanged ||= old?.size !== size || old.stamp !== stamp;
    hasTurned ||= !old || size < old.size;
    newBytes += Math.max(0, size - (old?.size ?? 0));
  }
  return { hasChanged: hasChanged || hasTurned, hasTurned, newBytes };
}

class Watcher {
  readonly #folder: string;
  readonly #features: IndexFeatures;
  readonly #options: WatchOptions;
  /** When each message was last given. */
  readonly #told = new Map<string, number>();
  #lastFailure: string | undefined;

  constructor(folder: string, features: IndexFeatures, options: WatchOptions) {
    this.#folder = folder;
    this.#features = features;
    this.#options = options;
  }

  /** Indexes what there is. Returns whether that has worked. */
  async pass(snapshot: Snapshot, signal: AbortSignal): Promise<boolean> {
    const { lastPassMs: _, onIndexed, ...given } = this.#options, begun = Date.now();
    const onWarning = (warning: Warning): unknown => PASSING.includes(warning.code) || this.#warn(warning);
    const timer = setInterval(() => this.#tellIfBehind(snapshot, begun), BEHIND_MS);
    try {
      const options = { ...given, signal, onWarning, allowDamage: true };
      await using capture = await openForReading(this.#folder, options, indexingFor(this.#features));
      const report = await updateIndex(capture, this.#features);
      if (report.scannedBytes > 0) await onIndexed?.(report, capture);
      this.#lastFailure = undefined;
      return true;
    } catch (error) {
      if (signal.aborted) return false;
      if (!(error instanceof CaptureError)) throw error;
      // A file may go, or have no packet yet, at any moment. Only a failure that comes again means something.
      const isLasting = error.message === this.#lastFailure && error.code !== "NOT_A_CAPTURE";
      if (isLasting) this.#warn({ code: "RING", message: `${error.message}; indexing is tried again` });
      this.#lastFailure = error.message;
      return false;
    } finally {
      clearInterval(timer);
    }
  }

  async #tellIfBehind(before: Snapshot, begun: number): Promise<void> {
    if (!changesOf(before, await snapshotOf(this.#folder).catch(() => before)).hasChanged) return;
    const message =
      `Indexing is ${Math.round((Date.now() - begun) / 1000)} s behind what is written to ${this.#folder}. ` +
      "Queries still give whole answers, but first read what the index lacks";
    this.#warn({ code: "RING", message }, "behind");
  }

  /** A warning with a `subject` is repeated after a while. Any other is given once, as far as it can be remembered. */
  #warn(warning: Warning, subject?: string): void {
    const key = subject ?? warning.message, last = this.#told.get(key);
    if (last !== undefined && (subject === undefined || Date.now() < last + REPEAT_MS)) return;
    if (this.#told.size > 1000) this.#told.clear();
    this.#told.set(key, Date.now());
    this.#options.onWarning?.(warning);
  }
}

/** Indexes a local folder whenever it has changed, until the signal. It deletes no capture. */
export async function watchFolder(folder: string, features: IndexFeatures, options: WatchOptions): Promise<void> {
  if (!namesFolder(folder)) throw invalid(`Cannot watch ${folder}: expected a local folder`);
  const { signal, lastPassMs = 0 } = options,
    watcher = new Watcher(folder, features, options),
    begun = performance.now();
  const cutOff = new AbortController();
  let timer: ReturnType<typeof setTimeout> | undefined, indexed: Snapshot = new Map(), passedAt = -Infinity;
  signal.addEventListener("abort", () => timer = setTimeout(() => cutOff.abort(), lastPassMs), { once: true });
  for (let isLast = false, hasFailed = false; !isLast;) {
    const lookedAt = performance.now(), snapshot = await snapshotOf(folder), lookMs = performance.now() - lookedAt;
    const { hasChanged, hasTurned, newBytes } = changesOf(indexed, snapshot);
    const patienceMs = Math.min(GROWTH.mostMs, Math.max(GROWTH.leastMs, (lookedAt - begun) / 10));
    const isUrgent = !hasFailed && (hasTurned || newBytes >= GROWTH.bytes);
    isLast = signal.aborted;
    if (hasChanged && (isLast ? lastPassMs > 0 : isUrgent || lookedAt > passedAt + patienceMs)) {
      hasFailed = !await watcher.pass(snapshot, cutOff.signal);
      if (!hasFailed) indexed = snapshot;
      passedAt = performance.now();
    }
    await sleep(Math.max(POLL_MS, POLL_FACTOR * lookMs), signal).catch(() => {});
  }
  clearTimeout(timer);
  if (!cutOff.signal.aborted || lastPassMs === 0) return;
  const message = `Indexing was still behind at the end; \`capseek index ${folder}\` or the next query finishes it`;
  options.onWarning?.({ code: "RING", message });
}
