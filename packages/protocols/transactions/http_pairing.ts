/**
 * Which HTTP reply answers which request. They come in the same order, so that is plain until bytes are lost. Behind a
 * gap, TCP's acknowledgements tell: a client that waits for each reply acknowledges just the place where the next one
 * begins. On a pipelined connection only counting can tell, once all is known. What is still open then stays unpaired.
 */
import type { Reply, Request, TransactionNotes } from "./transaction.ts";

/**
 * What becomes of the first request and the first reply that wait. They are a pair; or the request's reply is lost; or
 * the reply's request is; or nobody can say which request the reply is to; or more must be read.
 */
export type Verdict = "pair" | "reply-lost" | "request-lost" | "ambiguous" | "wait";

/** Whether the server had the request, and the client none of the reply, when the other was sent. */
function mayAnswer(reply: Reply, request: Request): boolean {
  return request.from < reply.acknowledgedAt && request.acknowledgedAt <= reply.from;
}

const countOf = (messages: readonly (Request | Reply)[]): number =>
  messages.reduce((count, { lostBefore = 0 }) => count + 1 + lostBefore, 0);

/** Counting takes a walk through all that waits, so it is not tried among more messages than these. */
const MOST_COUNTED = 8192;

/** How far a connection has been read. */
interface Standing {
  /** In the client's stream. */
  readonly readTo: number;
  /** Whether no more is waited for. */
  readonly isFinal: boolean;
  /** Whether it has been closed, with no gap behind the last reply. */
  readonly isClosed: boolean;
}

/** Whether the server had more bytes when it began a reply than a request ends with. One more may be a FIN. */
const knowsMore = (reply: Reply, request: Request): boolean => reply.acknowledgedAt > request.to + 1;

/** What counting the messages on both sides tells. `owedCount` requests at least are lost before the first. */
function judgeByCount(
  { requests, replies, unpairedAt }: TransactionNotes,
  request: Request,
  reply: Reply,
  owedCount: number,
  isClosed: boolean,
): Verdict {
  if (requests.length + replies.length > MOST_COUNTED || unpairedAt !== undefined) return "ambiguous";
  const sent = replies.filter(({ kind }) => kind === "http"), last = sent.at(-1)!;
  const asked = requests.filter(({ kind, from }) => kind === "http" && from < last.acknowledgedAt);
  const askedCount = countOf(asked) - (request.lostBefore ?? 0) + owedCount, sentCount = countOf(sent);
  // Where requests may be lost, their count is known only if each has had its reply.
  const doubts = asked.filter(({ lostBefore }) => lostBefore !== undefined);
  const hasLostReplies = sent.some(({ lostBefore }) =>
    lostBefore !== undefined && (lostBefore > 0 || doubts[0]?.lostBefore)
  );
  if (knowsMore(last, asked.at(-1)!) || (doubts.length > 0 && (!isClosed || hasLostReplies))) return "ambiguous";
  if (sentCount > askedCount && doubts.length === 1) return doubts[0] === request ? "request-lost" : "pair";
  if (askedCount === sent.length) return "pair";
  // What was lost before the reply to a request with a body may be only "100 Continue".
  if (askedCount !== sentCount || (request.hasBody && reply.lostBefore)) return "ambiguous";
  return reply.lostBefore ? "reply-lost" : "pair";
}

export function judge(
  notes: TransactionNotes,
  request: Request | undefined,
  reply: Reply,
  { readTo, isFinal, isClosed }: Standing,
): Verdict {
  const isPlain = request !== undefined && request.lostBefore === undefined && reply.lostBefore === undefined;
  if (!isFinal && readTo < reply.acknowledgedAt && !(isPlain && request.to <= readTo)) return "wait";
  if (isPlain) return "pair";
  if (!request || !mayAnswer(reply, request)) return "request-lost";
  const isNextInLine = request.lostBefore === undefined,
    owedCount = Math.max(0, (request.lostBefore ?? 0) - (notes.orphanCount ?? 0));
  if (owedCount > 0 && reply.lostBefore === undefined) {
    notes.isPipelined = true;
    return "request-lost";
  }
  if (isNextInLine && (request.acknowledgedAt === reply.from || !knowsMore(reply, request))) return "pair";
  if (typeof notes.gapEnds?.[request.side] === "number") {
    // A gap may hide the start of a steady pipeline. That shows only at its end, where replies follow the last request.
    if (!isFinal) return "wait";
    const lastRequest = notes.requests.at(-1)!, lastReply = notes.replies.at(-1)!;
    const isDraining = lastRequest.acknowledgedAt < lastReply.from && !knowsMore(lastReply, lastRequest);
    if (isDraining && lastRequest.kind === "http" && lastReply.kind === "http") notes.isPipelined = true;
  }
  if (!notes.isPipelined && request.acknowledgedAt === reply.from) return "pair";
  if (!notes.isPipelined && reply.lostBefore !== undefined && knowsMore(reply, request)) return "reply-lost";
  return isFinal ? judgeByCount(notes, request, reply, owedCount, isClosed) : "wait";
}
