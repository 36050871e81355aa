/**
 * The work on a set's files that a worker thread can do. Only a worker loads this.
 *
 * @module
 */
export { taskHandlersWith } from "./task_handlers.ts";
