import type { StreamData } from "@capseek/streams/internal";
import type { BodyHead } from "../analyzers/message.ts";
import type { BodyStore } from "../files/body_store.ts";
import type { FileFacts } from "../files/content.ts";
import type { Conversation } from "../notes.ts";
import type { BodyNotes, Reply, Request, TransactionNotes } from "./transaction.ts";

/** A body, and the ID and the key of its conversation. */
export interface PlacedBody {
  readonly body: BodyNotes;
  readonly conversationId: number;
  readonly key: Int32Array;
}

export interface FileListener {
  /** Whether a body whose request is known is worth reading. */
  wantsFile?(body: PlacedBody): boolean;
  /** It may be called after the conversation's end. */
  file(body: PlacedBody, facts: FileFacts): void;
}

/** It runs for each packet of a body, and `findLast` is not inlined. */
function openBodyOf({ bodies }: TransactionNotes, side: number): BodyNotes | undefined {
  for (let at = (bodies?.length ?? 0) - 1; at >= 0; at--) {
    if (bodies![at]!.side === side && !bodies![at]!.end) return bodies![at];
  }
}

/** Follows HTTP's bodies. Each is read once it has ended and its request is known, which may happen in either order. */
export class BodyTracker {
  readonly #store: BodyStore;
  readonly #listener: FileListener;

  constructor(store: BodyStore, listener: FileListener) {
    this.#store = store;
    this.#listener = listener;
  }

  /** The body of a reply has no `request` yet. */
  begin(
    conversation: Conversation,
    notes: TransactionNotes,
    message: Request | Reply,
    head: BodyHead,
    request?: Request,
  ): void {
    const { side, first, ordinal } = message, { declaredType, filename, encodings, isRange } = head;
    const id = this.#store.newId();
    (notes.bodies ??= []).push({
      id,
      side,
      first,
      lastPacket: first.packet,
      ordinal,
      isReply: !request,
      declaredType,
      filename,
      encodings,
      isRange,
    });
    if (request) this.assign(conversation, notes, message, request, false);
  }

  add(notes: TransactionNotes, { side, bytes, newest }: StreamData, at: number, end: number): void {
    const body = openBodyOf(notes, side);
    if (!body) return;
    body.lastPacket = Math.max(body.lastPacket, newest.packet);
    // Compressed data cannot be read behind a gap.
    if (body.hasGap && body.encodings?.length) return;
    body.hasBytes = true;
    this.#store.add(body, bytes, at, end);
  }

  gap(notes: TransactionNotes, side: number): void {
    const body = openBodyOf(notes, side);
    if (!body) return;
    body.hasGap = true;
    this.#store.gap(body);
  }

  end(conversation: Conversation, notes: TransactionNotes, side: number, how: "whole" | "cut"): void {
    const body = openBodyOf(notes, side);
    if (!body) return;
    body.end = how;
    if (body.request !== undefined) this.#release(conversation, notes, body, true);
  }

  /** Tells a message's body, if it has one, its request. */
  assign(
    conversation: Conversation,
    notes: TransactionNotes,
    { ordinal }: Request | Reply,
    request: Request | null,
    isVoid: boolean,
  ): void {
    const body = notes.bodies?.find((it) => it.ordinal === ordinal);
    if (!body) return;
    body.request = request &&
      { first: request.first, ordinal: request.ordinal, name: request.name, target: request.target };
    const { id: conversationId, key } = conversation;
    const isWanted = !isVoid && this.#listener.wantsFile?.({ body, conversationId, key }) !== false;
    if (body.end || !isWanted) this.#release(conversation, notes, body, isWanted);
  }

  #release(conversation: Conversation, notes: TransactionNotes, body: BodyNotes, isWanted: boolean): void {
    notes.bodies!.splice(notes.bodies!.indexOf(body), 1);
    // A reply of which nothing is known but its head may have been to a HEAD, and an upload may have been turned down.
    const isEmpty = !body.hasBytes && !body.hasGap && (body.end === "whole" || !body.request || !body.isReply);
    if (!isWanted || isEmpty) return this.#store.discard(body.id);
    const placed = { body, conversationId: conversation.id, key: conversation.key.slice() };
    const isWhole = body.end === "whole" && !body.hasGap && !body.isRange;
    this.#store.finish(body, isWhole, (facts) => this.#listener.file(placed, facts));
  }
}
