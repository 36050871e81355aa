/**
 * Shares a list of tasks between the main thread and worker threads.
 *
 * @module
 */
export { Pool, type PoolOptions } from "./pool.ts";
export { serve, type Work } from "./serve.ts";
