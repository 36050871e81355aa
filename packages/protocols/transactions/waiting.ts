// The requests and replies that wait in a conversation's notes.
import type { Message, RequestHead } from "../analyzers/message.ts";
import type { Extent } from "../driver.ts";
import { type Conversation, notesOf } from "../notes.ts";
import { type Reply, type Request, type RequestKind, stampOf, type TransactionNotes } from "./transaction.ts";

/** Hears of each request once its outcome is known. Without a reply, it has not failed if the capture may lack that. */
export type RequestListener = (
  conversation: Conversation,
  request: Request,
  reply: Reply | undefined,
  isFailed: boolean,
) => void;

export function transactionsOf(conversation: Conversation): TransactionNotes {
  return notesOf(conversation).transactions ??= { count: 0, requests: [], replies: [] };
}

/** Removes the first item that passes a test, and returns it. */
export function take<Item>(items: Item[], test: (item: Item) => boolean): Item | undefined {
  const at = items.findIndex(test);
  return at <= 0 ? at < 0 ? undefined : items.shift() : items.splice(at, 1)[0];
}

/** The earlier of two equal texts, so that requests that wait side by side keep only one. */
const shared = (text: string | undefined, earlier: string | undefined): string | undefined =>
  text === earlier ? earlier : text;

export function requestOf(
  notes: TransactionNotes,
  side: number,
  message: Message,
  head: RequestHead,
  extent: Extent,
): Request {
  const { name, method, target, userAgent, ja4 } = head, first = stampOf(extent.first), before = notes.requests.at(-1);
  return {
    kind: message.kind as RequestKind,
    side,
    first,
    ordinal: notes.count++,
    id: message.id,
    from: extent.from,
    acknowledgedAt: extent.first.acknowledgedAt,
    lostBefore: undefined,
    last: extent.last.packet > first.packet ? stampOf(extent.last) : first,
    to: extent.to,
    name: shared(name, before?.name),
    method,
    target,
    userAgent: shared(userAgent, before?.userAgent),
    ja4,
    hasBody: message.kind === "http" && (message.bodyLength! > 0 || message.due !== undefined),
  };
}

export function replyOf(notes: TransactionNotes, side: number, message: Message, { first, from }: Extent): Reply {
  const { status, isError, answers } = message.reply!;
  return {
    kind: message.kind as RequestKind,
    side,
    first: stampOf(first),
    ordinal: notes.count++,
    id: message.id,
    from,
    acknowledgedAt: first.acknowledgedAt,
    lostBefore: undefined,
    status,
    isError,
    answers,
    questions: message.requests,
  };
}

export function countUnpaired(notes: TransactionNotes, cause: keyof NonNullable<TransactionNotes["unpaired"]>): void {
  const unpaired = notes.unpaired ??= {};
  unpaired[cause] = (unpaired[cause] ?? 0) + 1;
}

/** Counts a reply whose request has been listed without it. */
export function unevict(notes: TransactionNotes): "request-lost" {
  notes.evictedCount!--;
  countUnpaired(notes, "evicted");
  return "request-lost";
}
