import { Key, Kind } from "@capseek/dissect";
import type { Origin, StreamData } from "@capseek/streams/internal";
import type { Message, RequestHead } from "../analyzers/message.ts";
import type { Extent, Transcript } from "../driver.ts";
import type { Conversation } from "../notes.ts";
import type { BodyTracker } from "./body_tracker.ts";
import { HttpTransactions } from "./http_transactions.ts";
import type { Reply, Request, TransactionNotes } from "./transaction.ts";
import { replyOf, type RequestListener, requestOf, take, transactionsOf, unevict } from "./waiting.ts";
import { WaitingRoom } from "./waiting_room.ts";

/** So many replies of DNS are kept for questions that come later in the capture. */
const MOST_EARLY_REPLIES = 16;

const isTls = ({ kind }: Request | Reply): boolean => kind === "tls";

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
  readonly #listener: RequestListener;
  readonly #http: HttpTransactions;
  readonly #room = new WaitingRoom();

  constructor(listener: RequestListener, bodies: BodyTracker | undefined) {
    this.#listener = listener;
    this.#http = new HttpTransactions(listener, bodies);
  }

  /** Call before a packet's bytes are given. Only here may the streams be touched. */
  packet(conversation: Conversation): void {
    const notes = conversation.notes?.transactions, { sides } = conversation;
    if (!notes) return;
    if (notes.bodies?.length) this.#http.endClosedBodies(conversation, notes);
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
    if (kind === "http") return notes.isUpgraded || this.#http.add(conversation, notes, side, message, extent);
    if (!reply) {
      for (const head of requests!) this.#ask(conversation, notes, head, requestOf(notes, side, message, head, extent));
    } else this.#answer(conversation, notes, replyOf(notes, side, message, extent));
    return true;
  }

  body(conversation: Conversation, data: StreamData, at: number, end: number): void {
    this.#http.body(conversation, data, at, end);
  }

  gap(conversation: Conversation, side: number, to: number): void {
    const notes = transactionsOf(conversation);
    if (!this.#http.gap(conversation, notes, side, to)) (notes.gapEnds ??= [null, null])[side] = to;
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
    this.#http.end(conversation, notes);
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
    if (kind === "tls") {
      replies.push(reply);
      return;
    }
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
    if (notes.evictedCount) unevict(notes);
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

  /** Stops waiting for missing bytes, and if that is not enough for the replies to the oldest requests. */
  #makeRoom(conversation: Conversation, notes: TransactionNotes, keptCount: number): void {
    for (const { stream } of conversation.sides) while (stream?.reassembler.isWaiting) stream.reassembler.giveUpGap();
    this.#http.settle(conversation, notes, true);
    this.#settleTls(conversation, notes);
    notes.replies.splice(0, notes.replies.length - keptCount);
    for (const request of notes.requests.splice(0, notes.requests.length - keptCount)) {
      this.#list(conversation, request, undefined);
      notes.evictedCount = (notes.evictedCount ?? 0) + 1;
    }
  }
}
