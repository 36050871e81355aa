/**
 * Indexing and scanning by the workers on a queue: the caller's side and the worker's. Nothing else loads this.
 *
 * @module
 */
export { examineOnQueue } from "./queued_examine.ts";
export { queuedWalk } from "./queued_walk.ts";
export { LIMITS, readerQueueHandlers } from "./task_handlers.ts";
