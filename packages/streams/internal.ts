/**
 * What the packages above this one build on, and users do not get.
 *
 * @module
 */
export { choose, type ConversationTest } from "./select/choose.ts";
export { preselect } from "./select/preselect.ts";
export type { Stage, StageContext } from "./select/stages.ts";
export { Coverage } from "./tcp/coverage.ts";
export { Reassembler, ReassemblyMemory } from "./tcp/reassembler.ts";
export { Flag } from "./tcp/side.ts";
export type { ConversationState } from "./tracking/conversation.ts";
export { type Segment, TCP, transportOf, UDP } from "./tracking/segment.ts";
export { USUAL_FLOWS } from "./tracking/table.ts";
export { Tracker } from "./tracking/tracker.ts";
