import { Key, Kind } from "@capseek/dissect";
import type { Origin, StreamData } from "@capseek/streams/internal";
import { type Message, type RequestHead, UNTIL_CLOSE } from "../analyzers/message.ts";
import type { Extent, Transcript } from "../driver.ts";
import { type Conversation, notesOf } from "../notes.ts";
import type { BodyTracker } from "./body_tracker.ts";
import { judge } from "./http_pairing.ts";
import {
  type Progress,
  type Reply,
  type Request,
  type RequestKind,
  stampOf,
  type TransactionNotes,
} from "./transaction.ts";
import { WaitingRoom } from "./waiting_room.ts";

/** Hears of each request once its outcome is known. Without a reply, it has not failed if the capture may lack that. */
export type RequestListener = (
  conversation: Conversation,
  request: Request,
  reply: Reply | undefined,
  isFailed: boolean,
) => void;

/** So many replies of DNS are kept for questions that come later in the capture. */
const MOST_EARLY_REPLIES = 16;

/** Servers put up with so many stray bytes between two messages. */
const BLANK_BYTES = 4;

const isHttp = ({ kind }: Request | Reply): boolean => kind === "http";
const isTls = ({ kind }: Request | Reply): boolean => kind === "tls";

function transactionsOf(conversation: Conversation): TransactionNotes {
  return notesOf(conversation).transactions ??= { count: 0, requests: [], replies: [] };
}

/** Removes the first item that passes a test, and returns it. */
function take<Item>(items: Item[], test: (item: Item) => boolean): Item | undefined {
  const at = items.findIndex(test);
  return at <= 0 ? at < 0 ? undefined : items.shift() : items.splice(at, 1)[0];
}

/** Whether a reply of DNS is to a question. One that was cut, or reports a malformed question, may not repeat it. */
function answers({ id, side, questions }: Reply, request: Request): boolean {
  const isSame = ({ name, method }: Partial<RequestHead>): boolean =>
    (name ?? request.name) === (request.name ?? name) && (method ?? request.method) === (request.method ?? method);
  return id === request.id && side !== request.side && (questions!.length === 0 || questions!.some(isSame));
}

/** Whether a question went to a group, whose members reply from their own addresses and so in other flows. */
function isToGroup({ key }: Conversation, side: number): boolean {
  const word = key[side === 0 ? Key.DESTINATION : Key.SOURCE]!;
  return key[Key.KIND]! & Kind.IPV6 ? word >>> 24 === 0xff : word >>> 28 === 0xe || word === -1;
}

/** Pairs the requests and replies that the driver finds. */
export class Transactions implements Transcript {
  /** How many replies could not be paired: for gaps, for too many requests that waited, and for one that is malformed. */
  readonly unpaired = { ambiguous: 0, evicted: 0, unasked: 0 };
  readonly #listener: RequestListener;
  readonly #bodies: BodyTracker | undefined;
  readonly #room = new WaitingRoom();

  constructor(listener: RequestListener, bodies: BodyTracker | undefined) {
    this.#listener = listener;
    this.#bodies = bodies;
  }

  /** Call before a packet's bytes are given. Only here may the streams be touched. */
  packet(conversation: Conversation): void {
    const notes = conversation.notes?.transactions, { sides } = conversation;
    if (!notes) return;
    if (notes.bodies?.length) this.#endClosedBodies(conversation, notes);
    const count = notes.requests.length + notes.replies.length;
    if (count === 0) return;
    // An alert may follow the server's hello until both sides encrypt.
    if (conversation.isTcp && sides[0].isIgnored && sides[1].isIgnored) this.#settleTls(conversation, notes);
    if (this.#room.isOverfull(conversation.id, count)) this.#makeRoom(conversation, notes, count >> 1);
  }

  message(conversation: Conversation, side: number, message: Message, extent: Extent): boolean | undefined {
    const { kind, requests, reply, isChunk } = message;
    if (!(requests ?? reply ?? isChunk)) return true;
    const notes = transactionsOf(conversation);
    if (kind === "http") return notes.isUpgraded || this.#addHttp(conversation, notes, side, message, extent);
    if (!reply) {
      for (const head of requests!) this.#ask(conversation, notes, head, requestOf(notes, side, message, head, extent));
    } else this.#answer(conversation, notes, replyOf(notes, side, message, extent));
    return true;
  }

  body(conversation: Conversation, data: StreamData, at: number, end: number): void {
    const notes = conversation.notes!.transactions, progress = notes?.progress?.[data.side];
    if (!notes || !progress || notes.isUpgraded) return;
    progress.readTo = data.position + end - data.at;
    this.#bodies?.add(notes, data, at, end);
    this.#advance(conversation, notes, data.side, data.newest);
  }

  gap(conversation: Conversation, side: number, to: number): void {
    const notes = transactionsOf(conversation), progress = notes.progress?.[side];
    // If no body follows that head, the gap may hold other replies.
    if (progress && progress.readTo === progress.doubtfulAt) {
      Object.assign(progress, { nextAt: progress.readTo, isUnfinished: true });
    }
    if (!progress || to > progress.nextAt) (notes.gapEnds ??= [null, null])[side] = to;
    if (!progress) return;
    progress.readTo = to;
    this.#bodies?.gap(notes, side);
    if (to > progress.nextAt || (to === progress.nextAt && !progress.isUnfinished)) {
      this.#bodies?.end(conversation, notes, side, "cut");
    }
  }

  lateMessage(conversation: Conversation, side: number, message: Message, origin: Origin): void {
    const extent = { first: origin, last: origin, from: 0, to: 0 };
    for (const head of message.reply ? [] : message.requests ?? []) {
      this.#listener(
        conversation,
        requestOf(transactionsOf(conversation), side, message, head, extent),
        undefined,
        false,
      );
    }
  }

  /** Lists all that still waits. */
  end(conversation: Conversation): void {
    const notes = conversation.notes?.transactions;
    if (!notes) return;
    this.#endClosedBodies(conversation, notes);
    for (let side = 0; side < 2; side++) this.#bodies?.end(conversation, notes, side, "cut");
    this.#settleHttp(conversation, notes, true);
    this.#settleTls(conversation, notes);
    for (const request of notes.requests.splice(0)) this.#list(conversation, request, undefined);
  }

  #list(conversation: Conversation, request: Request, reply: Reply | undefined): void {
    this.#listener(conversation, request, reply, reply?.isError ?? !this.#mayLackReply(conversation, request));
  }

  #mayLackReply(conversation: Conversation, { kind, side, acknowledgedAt }: Request): boolean {
    const { transactions, cutCount = 0 } = conversation.notes!;
    if (!conversation.isTcp) return (kind === "dns" && cutCount > 0) || isToGroup(conversation, side);
    const gapEnd = transactions!.gapEnds?.[1 - side] ?? -Infinity;
    if (kind !== "http") return gapEnd > acknowledgedAt;
    return gapEnd > Math.max(acknowledgedAt, transactions!.progress?.[1 - side]?.nextAt ?? -Infinity) ||
      acknowledgedAt < (transactions!.unpairedAt ?? -Infinity);
  }

  /** Takes a question or a hello. */
  #ask(conversation: Conversation, notes: TransactionNotes, head: RequestHead, request: Request): void {
    const { requests, replies } = notes, { kind, id, name, method, side, first } = request;
    if (head.isContinued) {
      const begun = requests.at(-1);
      if (!begun || begun.ja4) return;
      Object.assign(begun, { name: name ?? begun.name, ja4: request.ja4, last: request.last });
    } else if (kind === "dns") {
      if (requests.some((it) => it.id === id && it.name === name && it.method === method && it.side === side)) return;
      // One side's bytes may lag behind the other's, and a capture need not be in the order of time.
      const isLater = ({ acknowledgedAt, first: { high, low } }: Reply): boolean =>
        conversation.isTcp
          ? acknowledgedAt > request.from
          : high === first.high
          ? low > first.low
          : high! > first.high!;
      const reply = take(replies, (it) => it.kind === kind && answers(it, request) && isLater(it));
      if (reply) this.#list(conversation, request, reply);
      else requests.push(request);
    } else requests.push(request);
  }

  /** Takes a reply to a question or a hello. */
  #answer(conversation: Conversation, notes: TransactionNotes, reply: Reply): void {
    const { requests, replies } = notes, { kind } = reply;
    if (kind === "tls") return void replies.push(reply);
    if (kind === "quic") {
      const request = requests.pop();
      return request && this.#list(conversation, request, reply);
    }
    let left = Math.max(1, reply.questions!.length), request;
    const wanted = left;
    for (; left > 0 && (request = take(requests, (it) => answers(reply, it))); left--) {
      this.#list(conversation, request, reply);
    }
    if (left < wanted || isToGroup(conversation, reply.side)) return;
    if (notes.evictedCount) this.#unevict(notes);
    else if (replies.push(reply) > MOST_EARLY_REPLIES && !conversation.isTcp) replies.shift();
  }

  /** Each hello gets the server's hello of the same rank, and an alert is about the last hello before it. */
  #settleTls(conversation: Conversation, notes: TransactionNotes): void {
    const hellos = notes.requests.filter(isTls), replies = notes.replies.filter(isTls);
    notes.requests = notes.requests.filter((it) => !isTls(it));
    notes.replies = notes.replies.filter((it) => !isTls(it));
    hellos.forEach((hello, at) => {
      const next = hellos[at + 1]?.first.packet ?? Infinity;
      const alert = take(replies, (it) => it.isError && it.first.packet < next);
      const answer = take(replies, (it) => !it.isError && it.side !== hello.side && it.first.packet < next);
      this.#list(conversation, hello, alert ? { ...alert, first: (answer ?? alert).first } : answer);
    });
  }

  #addHttp(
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
    const request = this.#settleHttp(conversation, notes, false, reply);
    if (reply.status === "101") notes.isUpgraded = true;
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
    if (notes.replies.length > 0) this.#settleHttp(conversation, notes, false);
  }

  /** Pairs what can be paired, and returns the request of `latest` if that is among it. */
  #settleHttp(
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
      const verdict = notes.evictedCount
        ? this.#unevict(notes)
        : judge(notes, request, reply, { readTo, isFinal, isClosed });
      if (verdict === "wait") break;
      if (verdict === "reply-lost") {
        this.#listener(conversation, take(notes.requests, isAsking)!, undefined, false);
        reply.lostBefore = 0;
        continue;
      }
      take(notes.replies, isHttp);
      const client = conversation.sides[1 - side]!,
        isSound = client.statedStart !== undefined && client.missingBytes === 0;
      const hasUnread = request
        ? request.lostBefore !== undefined
        : reply.acknowledgedAt > Math.max(readTo, client.start) + BLANK_BYTES;
      if (verdict === "request-lost" && isSound && hasUnread) this.unpaired.unasked++;
      const isPair = verdict === "pair", next = notes.replies.find(isHttp);
      this.#bodies?.assign(conversation, notes, reply, isPair ? request! : null, isPair && hasNoBody(request!, reply));
      notes.orphanCount = isPair ? undefined : (notes.orphanCount ?? 0) + 1;
      if (isPair) this.#list(conversation, take(notes.requests, isAsking)!, reply);
      if (isPair && reply === latest) found = request;
      if (verdict !== "ambiguous") continue;
      this.unpaired.ambiguous++;
      notes.unpairedAt = reply.from + 1;
      if (next) next.lostBefore ??= 0;
      request!.lostBefore ??= 0;
    }
    return found;
  }

  /** A body without a length ends with its sender's FIN. */
  #endClosedBodies(conversation: Conversation, notes: TransactionNotes): void {
    for (let side = 0; side < 2; side++) {
      const progress = notes.progress?.[side], { finAt } = conversation.sides[side]!;
      if (!progress || finAt === undefined || progress.readTo < finAt) continue;
      this.#bodies?.end(conversation, notes, side, progress.nextAt > UNTIL_CLOSE / 2 ? "whole" : "cut");
    }
  }

  /** Stops waiting for missing bytes, and if that is not enough for the replies to the oldest requests. */
  #makeRoom(conversation: Conversation, notes: TransactionNotes, keptCount: number): void {
    for (const { stream } of conversation.sides) while (stream?.reassembler.isWaiting) stream.reassembler.giveUpGap();
    this.#settleHttp(conversation, notes, true);
    this.#settleTls(conversation, notes);
    notes.replies.splice(0, notes.replies.length - keptCount);
    for (const request of notes.requests.splice(0, notes.requests.length - keptCount)) {
      this.#list(conversation, request, undefined);
      notes.evictedCount = (notes.evictedCount ?? 0) + 1;
    }
  }

  /** Counts a reply whose request has been listed without it. */
  #unevict(notes: TransactionNotes): "request-lost" {
    notes.evictedCount!--;
    this.unpaired.evicted++;
    return "request-lost";
  }
}

/** Whether a reply has no body, whatever its head announces. */
function hasNoBody({ method }: Request, { status }: Reply): boolean {
  return method === "HEAD" || (method === "CONNECT" && status[0] === "2");
}

function requestOf(
  notes: TransactionNotes,
  side: number,
  message: Message,
  head: RequestHead,
  extent: Extent,
): Request {
  const { name, method, target, userAgent, ja4 } = head, first = stampOf(extent.first);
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
    name,
    method,
    target,
    userAgent,
    ja4,
    hasBody: message.kind === "http" && (message.bodyLength! > 0 || message.due !== undefined),
  };
}

function replyOf(notes: TransactionNotes, side: number, message: Message, { first, from }: Extent): Reply {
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
