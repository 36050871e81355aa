/**
 * Connections and what was said in them: reassembly, TCP's health, and selections of whole conversations.
 *
 * @module
 */
export type { SideName, StreamPart } from "./dialogue.ts";
export { type ConversationQuery, conversations, type SelectedConversation } from "./selected.ts";
export { type Conversation, conversation, type ConversationHeading, type ConversationOptions } from "./stream.ts";
