import { Pool } from "@capseek/parallel";
import {
  localFileOf,
  mayLoad,
  type PacketQuery,
  type PlainPosition,
  type Reader,
  toPlainPosition,
} from "@capseek/reader";
import type { BatchTask, EncodedBatch } from "./batch_encoder.ts";
import { selectionIn } from "./options.ts";
import { type Batch, batchesOf, type Rows } from "./row_batches.ts";

/** A smaller file is exported before a worker has started and warmed up. */
const WORTHWHILE_BYTES = 64 * 2 ** 20;

/** So are fewer batches than this, in a file of any size. */
const WORTHWHILE_BATCHES = 6;

/** No packet takes less room in a file, which bounds the number of batches. */
const LEAST_PACKET_BYTES = 16;

/** The conditions that select long ranges of packets, and cost next to nothing to apply. */
const BY_RANGE = ["from", "to", "last", "since", "until", "timeZone", "section"];

/** The threads that an export may use. */
export interface Threads {
  /** The URL of a module that serves `batchEncoder`. */
  workerEntry(): string;
  readonly jobs: number | undefined;
}

/** How one file is shared among threads. */
interface Sharing extends Pick<BatchTask, "path" | "fileId"> {
  readonly size: number;
  readonly entry: URL;
  readonly jobs: number | undefined;
}

/** `undefined` where threads cannot help with a query, or would not pay. */
export async function sharingFor(
  reader: Reader,
  query: PacketQuery,
  { workerEntry, jobs }: Threads,
): Promise<Sharing | undefined> {
  if (jobs === 1 || Object.keys(selectionIn(query)).some((name) => !BY_RANGE.includes(name))) return undefined;
  const file = await localFileOf(reader);
  if (!file || (jobs === undefined && file.size < WORTHWHILE_BYTES)) return undefined;
  const entry = new URL(workerEntry());
  return mayLoad(entry) ? { ...file, entry, jobs } : undefined;
}

/**
 * The batches of a selection in order, each encoded if a worker has done it. This thread walks the selection some
 * batches ahead, which costs little beside encoding, so it alone meets warnings and damage, and reports progress.
 */
export async function* encodeWithThreads(
  { context }: Reader,
  selected: AsyncIterable<Rows>,
  { size, entry, jobs, ...file }: Sharing,
  groupRows: number,
): AsyncGenerator<{ batch: Batch; encoded?: EncodedBatch }, void> {
  const count = Math.ceil(size / LEAST_PACKET_BYTES / groupRows);
  const batches = new Map<number, Batch<PlainPosition>>();
  const common = { ...file, limits: context.limits, batches };
  const tasks = Array.from({ length: count }, (_, at) => ({ at }));
  const options = { entry, work: "batch", jobs, common, ordered: true, signals: context.signals };
  const pool = new Pool<{ at: number }, EncodedBatch | undefined>(tasks, options);
  const found = batchesOf(selected, groupRows);
  const ahead: Batch[] = [];
  // Damage is thrown after the batches before it, so that a pipe gets what one thread would have written.
  let failure: { error: unknown } | undefined;
  try {
    for (let at = 0;; batches.delete(at++)) {
      while (ahead.length <= pool.window) {
        const batch = await found.next().then(({ value }) => value, (error) => void (failure = { error }));
        if (!batch) break;
        const plain = batch.map((range) => ({ ...range, start: toPlainPosition(range.start) }));
        if (plain.every(({ start }) => start)) batches.set(at + ahead.length, plain as Batch<PlainPosition>);
        ahead.push(batch);
      }
      // A worker leaves the first two batches to this thread.
      const pays = at + ahead.length >= (jobs === undefined ? WORTHWHILE_BATCHES : 3);
      const batch = ahead.shift();
      if (!batch) break;
      pool.share(common);
      // The first batch is always this thread's, and coming to it starts the workers.
      const encoded = !pays || at >= count ? undefined : at === 0 ? pool.reach(at) : await pool.result(at);
      context.check();
      yield { batch, encoded };
    }
  } finally {
    await pool.close();
    await found.return();
  }
  if (failure) throw failure.error;
}
