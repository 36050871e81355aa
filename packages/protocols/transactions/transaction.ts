// A request and its reply, as they are kept while one waits for the other. It is plain data, since it is packed as JSON.
import type { Origin } from "@capseek/streams/internal";
import type { BodyHead, ReplyHead } from "../analyzers/message.ts";

/** The protocols whose requests are listed. */
export type RequestKind = "dns" | "http" | "tls" | "quic";

/** A packet's number, and its time as a record has one. JSON lacks infinity, so `high` is null without a time. */
export interface Stamp {
  readonly packet: number;
  readonly high: number | null;
  readonly low: number;
}

export function stampOf({ packet, timeHigh, timeLow }: Origin): Stamp {
  return { packet, high: timeHigh === Infinity ? null : timeHigh, low: timeLow };
}

/** What requests and replies have in common. Positions count in their sender's stream. */
interface Sent {
  readonly kind: RequestKind;
  readonly side: number;
  readonly first: Stamp;
  /** Counts a conversation's messages, to order those that begin in one packet. */
  readonly ordinal: number;
  /** DNS's ID. */
  readonly id: number | undefined;
  readonly from: number;
  /** How far its first packet acknowledges the other side's stream. */
  readonly acknowledgedAt: number;
  /** If bytes before it could not be read: at least so many of its side's messages were lost there. */
  lostBefore: number | undefined;
}

export interface Request extends Sent {
  last: Stamp;
  /** Where its body ends, as far as that is known. */
  to: number;
  name: string | undefined;
  readonly method: string | undefined;
  readonly target: string | undefined;
  readonly userAgent: string | undefined;
  ja4: string | undefined;
  readonly hasBody: boolean;
}

export interface Reply extends Sent, ReplyHead {
  /** The questions that a reply of DNS repeats. */
  readonly questions: readonly { readonly name?: string; readonly method?: string }[] | undefined;
}

/** An HTTP body that is still coming, or whose request is not known yet. Its bytes are kept apart, under its `id`. */
export interface BodyNotes extends BodyHead {
  id: number;
  readonly side: number;
  /** Those of its message. */
  readonly first: Stamp;
  readonly ordinal: number;
  readonly isReply: boolean;
  /** It is null if the capture does not have it. */
  request?: Pick<Request, "first" | "ordinal" | "name" | "target"> | null;
  /** The last packet that has any of its head or its bytes. */
  lastPacket: number;
  hasBytes?: boolean;
  hasGap?: boolean;
  end?: "whole" | "cut";
}

/** How far the HTTP of one side has been read. */
export interface Progress {
  /** The position up to which its bytes have been read or given up. */
  readTo: number;
  /** Where the body or the chunk ends that its last message has announced. */
  nextAt: number;
  /** Whether more of that message must follow there. */
  isUnfinished: boolean;
  /** Where the head ends of a reply that may have no body, since its request is not known. */
  doubtfulAt?: number;
  /** An interim reply, which the final one is taken to begin with. */
  interim?: Pick<Reply, "from" | "lostBefore">;
}

export interface TransactionNotes {
  count: number;
  /** In the order in which they were read, those that have not been paired. */
  requests: Request[];
  replies: Reply[];
  /** By side: where its latest gap ends, of those that may have held the start of a message. */
  gapEnds?: (number | null)[];
  /** By side. */
  progress?: (Progress | null)[];
  bodies?: BodyNotes[];
  /** What the latest HTTP request has acknowledged. */
  askedAt?: number;
  /** Whether an HTTP request was sent before any of the reply to the one before had come. */
  isPipelined?: boolean;
  /** Whether the end of an HTTP head is missing, so that its body has not been read. */
  hasCutHead?: boolean;
  /** Whether it has switched to another protocol than HTTP. */
  isUpgraded?: boolean;
  /** How many HTTP replies without a request have come since the last pair. */
  orphanCount?: number;
  /** Just behind the start of the latest HTTP reply that may be to any of several requests. */
  unpairedAt?: number;
  /** How many requests were listed without a reply, for lack of room to wait. */
  evictedCount?: number;
  /** How many replies could not be paired: for gaps, for too many requests that waited, and for one that is malformed. */
  unpaired?: Partial<Record<"ambiguous" | "evicted" | "unasked", number>>;
}
