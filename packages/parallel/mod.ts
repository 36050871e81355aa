/**
 * Shares a list of tasks between the main thread and worker threads, or hands it to the workers on a queue.
 *
 * @module
 */
export { openPool } from "./open_pool.ts";
export { Pool, type PoolOptions, type TaskPool } from "./pool.ts";
export { serve } from "./serve.ts";
