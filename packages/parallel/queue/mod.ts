/**
 * Tasks for other processes, through BullMQ on Redis. Nothing loads this unless a queue is named.
 *
 * @module
 */
export { AllowedPaths } from "./allowed_paths.ts";
export { QueuePool } from "./queue_pool.ts";
export { type QueueHandler, serveQueue } from "./serve_queue.ts";
export { is, type Shape } from "./shape.ts";
