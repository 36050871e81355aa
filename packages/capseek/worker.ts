import { checkOptions } from "@capseek/codec";
import type { WorkerOptions } from "./workers/worker_options.ts";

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
