/**
 * Shares a list of tasks between the main thread and worker threads, or hands it to the workers on a queue.
 *
 * @module
 */
export { crewFor } from "./crew.ts";
export { type Crew, forTests, Pool, type PoolOptions } from "./pool.ts";
export { serve, type Work } from "./serve.ts";
