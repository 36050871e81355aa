/**
 * Indexing and scanning by the workers on a queue: the caller's side and the worker's. Nothing else loads this.
 *
 * @module
 */
export { indexOnQueue, surveyOnQueue } from "./queued_survey.ts";
export { queuedWalk } from "./queued_walk.ts";
export { LIMITS, readerWorks } from "./works.ts";
