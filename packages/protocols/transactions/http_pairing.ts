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

/** `readTo` is how far the client's stream has been read. With `isFinal`, no more is waited for. */
export function judge(
  { requests, replies, isPipelined, orphanCount = 0 }: TransactionNotes,
  request: Request | undefined,
  reply: Reply,
  { readTo, isFinal }: { readTo: number; isFinal: boolean },
): Verdict {
  const isPlain = request !== undefined && request.lostBefore === undefined && reply.lostBefore === undefined;
  if (!isFinal && readTo < reply.acknowledgedAt && !(isPlain && request.to <= readTo)) return "wait";
  if (isPlain) return "pair";
  if (!request || !mayAnswer(reply, request)) return "request-lost";
  const owedCount = Math.max(0, (request.lostBefore ?? 0) - orphanCount);
  if (owedCount > 0 && reply.lostBefore === undefined) return "request-lost";
  if (request.acknowledgedAt === reply.from) return "pair";
  // One more number than the request's may be that of a FIN.
  if (request.lostBefore === undefined && reply.acknowledgedAt <= request.to + 1) return "pair";
  const isNext = (it: Request): boolean =>
    it.kind === "http" && it.acknowledgedAt === reply.from && mayAnswer(reply, it);
  if (!isPipelined && requests.some(isNext)) return "reply-lost";
  if (!isFinal) return "wait";
  // What was lost before the reply to a request with a body may be only "100 Continue".
  const sent = replies.filter(({ kind }) => kind === "http"), lastSeen = sent.at(-1)!.acknowledgedAt;
  const asked = requests.filter(({ kind, from }) => kind === "http" && from < lastSeen);
  const askedCount = countOf(asked) - (request.lostBefore ?? 0) + owedCount;
  if (askedCount === sent.length && owedCount === 0) return "pair";
  if (askedCount !== countOf(sent) || (request.hasBody && reply.lostBefore)) return "ambiguous";
  if (owedCount === (reply.lostBefore ?? 0)) return "pair";
  return owedCount > 0 ? "request-lost" : "reply-lost";
}
