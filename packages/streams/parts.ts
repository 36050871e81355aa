/**
 * The parts of this package that those above it build on.
 *
 * @module
 */
export { choose, type ConversationTest } from "./select/choose.ts";
export { seedsOf } from "./select/seeds.ts";
export type { Stage, StageContext } from "./select/stages.ts";
export { Coverage } from "./tcp/coverage.ts";
export { Reassembler, WaitingRoom } from "./tcp/reassembler.ts";
export { Flag } from "./tcp/side.ts";
export type { ConversationState } from "./tracking/conversation.ts";
export { type Segment, TCP, transportOf, UDP } from "./tracking/segment.ts";
export { Tracker } from "./tracking/tracker.ts";
