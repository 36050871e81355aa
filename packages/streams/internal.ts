/**
 * What the packages above this one build on, and users do not get.
 *
 * @module
 */
export { choose, type ConversationTest } from "./select/choose.ts";
export { preselect } from "./select/preselect.ts";
export { chooseAmongAll, type Stage, type StageContext } from "./select/stages.ts";
export type { Follower, StreamData } from "./follower.ts";
export { Flag, type Side } from "./tcp/side.ts";
export type { ConnectionState, ConversationState } from "./tracking/conversation.ts";
export { Packer, type Transfer, Unpacker } from "./tracking/packing.ts";
export { type Origin, type Segment, TCP, transportOf, UDP } from "./tracking/segment.ts";
export type { SavedFlows } from "./tracking/table.ts";
export { Tracker } from "./tracking/tracker.ts";
