import type { WarningListener } from "@capseek/codec";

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
