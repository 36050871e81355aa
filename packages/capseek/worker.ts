import { checkOptions, type WarningListener } from "@capseek/codec";

/** Which queue a worker serves, and what it may touch. */
export interface WorkerOptions {
  /** The Redis server: `redis://[USER:PASSWORD@]HOST[:PORT][/DATABASE]`, or `rediss://…` for TLS. */
  readonly queue: string;
  /** The folders and `s3://bucket/prefix/` addresses under which it may read and write. */
  readonly allow: readonly string[];
  /** Stops it. Its task goes to another worker. */
  readonly signal?: AbortSignal;
  /** Called once it takes jobs, with the queue's address without its password. */
  readonly onReady?: (queue: string) => void;
  /** Hears of tasks that it refuses or fails at, and of losing the server. */
  readonly onWarning?: WarningListener;
}

/**
 * Indexes, scans and exports for those who name the same `queue`, one task at a time. It resolves once `signal` has
 * stopped it, and throws if the server cannot be reached at the start, or ever denies it access.
 *
 * @example Usage
 * ```ts
 * import { runWorker } from "capseek";
 *
 * const queue = Deno.env.get("CAPTURE_QUEUE");
 * if (queue) await runWorker({ queue, allow: ["/captures"], signal: AbortSignal.timeout(3_600_000) });
 * ```
 */
export async function runWorker(options: WorkerOptions): Promise<void> {
  const known = { queue: true, allow: true, signal: true, onReady: true, onWarning: true } as const;
  const checked = checkOptions("runWorker()", options, known);
  const { work } = await import("./workers/queue_worker.ts");
  await work(checked);
}
