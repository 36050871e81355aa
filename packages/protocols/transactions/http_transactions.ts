import type { Origin, StreamData } from "@capseek/streams/internal";
import { type Message, UNTIL_CLOSE } from "../analyzers/message.ts";
import type { Extent } from "../driver.ts";
import type { Conversation } from "../notes.ts";
import type { BodyTracker } from "./body_tracker.ts";
import { judge } from "./http_pairing.ts";
import { type Progress, type Reply, type Request, stampOf, type TransactionNotes } from "./transaction.ts";
import { countUnpaired, replyOf, type RequestListener, requestOf, take, unevict } from "./waiting.ts";

/** Servers put up with so many stray bytes between two messages. */
const BLANK_BYTES = 4;

const isHttp = ({ kind }: Request | Reply): boolean => kind === "http";

/** Whether a reply has no body, whatever its head announces. */
function hasNoBody({ method }: Request, { status }: Reply): boolean {
  return method === "HEAD" || (method === "CONNECT" && status[0] === "2");
}

/** Follows the messages of HTTP through their bodies and gaps, and pairs them. */
export class HttpTransactions {
  readonly #listener: RequestListener;
  readonly #bodies: BodyTracker | undefined;

  constructor(listener: RequestListener, bodies: BodyTracker | undefined) {
    this.#listener = listener;
    this.#bodies = bodies;
  }

  body(conversation: Conversation, data: StreamData, at: number, end: number): void {
    const notes = conversation.notes!.transactions, progress = notes?.progress?.[data.side];
    if (!notes || !progress || notes.isUpgraded) return;
    progress.readTo = data.position + end - data.at;
    this.#bodies?.add(notes, data, at, end);
    this.#advance(conversation, notes, data.side, data.newest);
  }

  /** Returns whether the gap lies within a body, and so hides no message. */
  gap(conversation: Conversation, notes: TransactionNotes, side: number, to: number): boolean {
    const progress = notes.progress?.[side];
    if (!progress) return false;
    // If no body follows that head, the gap may hold other replies.
    if (progress.readTo === progress.doubtfulAt) {
      Object.assign(progress, { nextAt: progress.readTo, isUnfinished: true });
    }
    progress.readTo = to;
    this.#bodies?.gap(notes, side);
    if (to > progress.nextAt || (to === progress.nextAt && !progress.isUnfinished)) {
      this.#bodies?.end(conversation, notes, side, "cut");
    }
    return to <= progress.nextAt;
  }

  end(conversation: Conversation, notes: TransactionNotes): void {
    this.endClosedBodies(conversation, notes);
    for (let side = 0; side < 2; side++) this.#bodies?.end(conversation, notes, side, "cut");
    this.settle(conversation, notes, true);
  }

  /** Takes a head or a part of a chunked body. Returns whether it has the body that it announces, if that is known. */
  add(
    conversation: Conversation,
    notes: TransactionNotes,
    side: number,
    message: Message,
    extent: Extent,
  ): boolean | undefined {
    const { requests, reply: replyHead, isChunk, end, due, bodyLength = 0 } = message, { from, to } = extent;
    const before = (notes.progress ??= [null, null])[side];
    const progress: Progress = {
      readTo: to,
      nextAt: to + bodyLength,
      isUnfinished: due !== undefined || end === undefined,
    };
    notes.progress[side] = progress;
    if (isChunk) {
      this.#advance(conversation, notes, side, extent.last);
      return true;
    }
    this.#bodies?.end(conversation, notes, side, "cut");
    const dueAt = before?.nextAt ?? conversation.sides[side]!.statedStart;
    const isInGap = dueAt !== undefined && !before?.isUnfinished && (notes.gapEnds?.[side] ?? -Infinity) > dueAt;
    const lostBefore = dueAt !== undefined && from <= dueAt + BLANK_BYTES ? undefined : +isInGap;
    if (end === undefined) notes.hasCutHead = true;
    const announcesBody = end !== undefined && (bodyLength > 0 || due !== undefined);
    if (!replyHead) {
      const request = requestOf(notes, side, message, requests![0]!, extent);
      if (request.acknowledgedAt <= (notes.askedAt ?? -Infinity)) notes.isPipelined = true;
      notes.askedAt = request.acknowledgedAt;
      request.lostBefore = lostBefore;
      notes.requests.push(request);
      if (announcesBody) this.#bodies?.begin(conversation, notes, request, message.bodyHead!, request);
      this.#advance(conversation, notes, side, extent.last);
      return true;
    }
    const start = { from: before?.interim?.from ?? from, lostBefore: lostBefore ?? before?.interim?.lostBefore };
    if (replyHead.status < "200" && replyHead.status !== "101") {
      progress.interim = start;
      return true;
    }
    const reply = Object.assign(replyOf(notes, side, message, extent), start);
    notes.replies.push(reply);
    if (announcesBody) this.#bodies?.begin(conversation, notes, reply, message.bodyHead!);
    const request = this.settle(conversation, notes, false, reply);
    if (!request && announcesBody) progress.doubtfulAt = to;
    if (!request || !hasNoBody(request, reply)) return request && true;
    progress.nextAt = to;
    progress.isUnfinished = end === undefined;
    return false;
  }

  /** Notes that a side's message has come up to its `readTo`, by a packet. */
  #advance(conversation: Conversation, notes: TransactionNotes, side: number, origin: Origin): void {
    const { readTo, nextAt, isUnfinished } = notes.progress![side]!, request = notes.requests.at(-1);
    if (readTo === nextAt && !isUnfinished) this.#bodies?.end(conversation, notes, side, "whole");
    if (request?.side !== side || request.kind !== "http") return;
    if (origin.packet > request.last.packet) request.last = stampOf(origin);
    request.to = isUnfinished ? nextAt + 1 : nextAt;
    if (notes.replies.length > 0) this.settle(conversation, notes, false);
  }

  /** Pairs what can be paired, and returns the request of `latest` if that is among it. */
  settle(
    conversation: Conversation,
    notes: TransactionNotes,
    isFinal: boolean,
    latest?: Reply,
  ): Request | undefined {
    let found;
    for (let reply; (reply = notes.replies.find(isHttp));) {
      const { side } = reply, isAsking = (it: Request): boolean => isHttp(it) && it.side !== side;
      const request = notes.requests.find(isAsking), readTo = notes.progress![1 - side]?.readTo ?? -Infinity;
      const isClosed = isFinal && conversation.hasBothFins &&
        (notes.gapEnds?.[side] ?? -Infinity) <= notes.progress![side]!.nextAt;
      const verdict = notes.evictedCount ? unevict(notes) : judge(notes, request, reply, { readTo, isFinal, isClosed });
      if (verdict === "wait") break;
      if (verdict === "reply-lost") {
        this.#listener(conversation, take(notes.requests, isAsking)!, undefined, false);
        reply.lostBefore = 0;
        continue;
      }
      take(notes.replies, isHttp);
      if (reply.status === "101") notes.isUpgraded = true;
      const client = conversation.sides[1 - side]!,
        isSound = client.statedStart !== undefined && client.missingBytes === 0;
      const hasUnread = request
        ? request.lostBefore !== undefined
        : reply.acknowledgedAt > Math.max(readTo, client.start) + BLANK_BYTES;
      if (verdict === "request-lost" && isSound && hasUnread) countUnpaired(notes, "unasked");
      const isPair = verdict === "pair", next = notes.replies.find(isHttp);
      this.#bodies?.assign(conversation, notes, reply, isPair ? request! : null, isPair && hasNoBody(request!, reply));
      notes.orphanCount = isPair ? undefined : (notes.orphanCount ?? 0) + 1;
      if (isPair) this.#listener(conversation, take(notes.requests, isAsking)!, reply, reply.isError);
      if (isPair && reply === latest) found = request;
      if (verdict !== "ambiguous") continue;
      countUnpaired(notes, "ambiguous");
      notes.unpairedAt = reply.from + 1;
      if (next) next.lostBefore ??= 0;
      request!.lostBefore ??= 0;
    }
    return found;
  }

  /** A body without a length ends with its sender's FIN. */
  endClosedBodies(conversation: Conversation, notes: TransactionNotes): void {
    for (let side = 0; side < 2; side++) {
      const progress = notes.progress?.[side], { finAt } = conversation.sides[side]!;
      if (!progress || finAt === undefined || progress.readTo < finAt) continue;
      this.#bodies?.end(conversation, notes, side, progress.nextAt > UNTIL_CLOSE / 2 ? "whole" : "cut");
    }
  }
}
