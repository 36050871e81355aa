// What is kept about a conversation while its names are read. It is plain data, since it is packed away as JSON.
import type { ConversationState } from "@capseek/streams/internal";
import type { DatagramNotes } from "./analyzers/analyzer.ts";
import type { NameKind } from "./analyzers/message.ts";
import type { TransactionNotes } from "./transactions/transaction.ts";

/** How far one side of a TCP connection has been read. Places are positions in its stream. */
export interface SideNotes {
  /** That of its latest message of a sort that may have a name. */
  kind?: NameKind;
  /** What its latest message has announced, and for which place. */
  due?: string;
  dueAt?: number;
  /** Where the body lies that it is in. That of a reply is doubtful if the request, which may be a HEAD, is not known. */
  body?: { readonly from: number; readonly to: number; isDoubtful?: boolean };
  /** Whether it is read only for its replies. */
  isServer?: boolean;
  /** How far it had been acknowledged by each of the latest final responses that may have come before a body's end. */
  answeredAt?: number[];
  /** Whether bytes are missing outside of a body. */
  hasGap?: boolean;
}

export interface Notes<Kept = unknown> {
  /** What the driver's listener keeps. */
  listener?: Kept;
  /** The first protocol that its content has shown. */
  service?: string;
  /** Whether it has had a message of a sort that may have a name. */
  hasMessage?: boolean;
  /** Whether it has had other parts of a protocol that has names. */
  hasFraming?: boolean;
  hasUnknownVersion?: boolean;
  /** How many messages lack the bytes that may have had a name. */
  cutCount?: number;
  /** Whether the snap length has left too little of a packet to tell what it is. */
  hasBlindPacket?: boolean;
  /** Whether IP fragments of a datagram came again with other content. */
  hasDifferingFragments?: boolean;
  /** 2 if its first packet lacks the header with the ports or TCP's flags, and 1 if only a later one does. */
  lacksHeader?: number;
  /** What has been sent of ICMP: the side times 65,536, plus the type and code. */
  icmpTypes?: Record<number, true>;
  side0?: SideNotes;
  side1?: SideNotes;
  datagrams?: DatagramNotes;
  transactions?: TransactionNotes;
}

/** A conversation whose names are read. */
export type Conversation<Kept = unknown> = ConversationState<Notes<Kept>>;

export function notesOf<Kept>(conversation: Conversation<Kept>): Notes<Kept> {
  return conversation.notes ??= {};
}

/** The notes of a side, if it has any. */
export function peekSide({ notes }: Conversation, side: number): SideNotes | undefined {
  return side === 0 ? notes?.side0 : notes?.side1;
}

export function sideOf(conversation: Conversation, side: number): SideNotes {
  const notes = notesOf(conversation);
  return side === 0 ? notes.side0 ??= {} : notes.side1 ??= {};
}
