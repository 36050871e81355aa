/**
 * The work on a set's files that a worker thread can do. Only a worker loads this.
 *
 * @module
 */
export { worksWith } from "./works.ts";
