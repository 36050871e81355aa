/**
 * Shares a list of tasks between the main thread and worker threads, or hands it to the workers on a queue.
 *
 * @module
 */
export { type Crew, crewFor } from "./crew.ts";
export { forTests, Pool, type PoolOptions } from "./pool.ts";
export { serve, type Work } from "./serve.ts";
