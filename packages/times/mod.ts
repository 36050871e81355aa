/**
 * Times as people type and paste them, and as they are shown in a zone. Pure.
 *
 * @module
 */
export { ZONE_ABBREVIATIONS } from "./abbreviations.ts";
export { readDuration } from "./read_duration.ts";
export { readTime } from "./read_time.ts";
export { timeFormatter } from "./zone.ts";
