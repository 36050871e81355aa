import { Coverage, Reassembler, type Segment, type WaitingRoom } from "@capseek/streams/parts";
import type { Message } from "./protocols/message.ts";
import { mayStartMessage, readStreamMessage } from "./protocols/stream_message.ts";

/** The packet that a message starts in, with its time as a segment has it. */
export interface Origin {
  readonly packet: number;
  readonly time: Float64Array;
}

/** What all sides of one pass share. */
export interface SideContext {
  readonly room: WaitingRoom;
  /** Look for a request even within another's body, as an index must, which may take a body for a request. */
  readonly readsBodies: boolean;
  /** How much the segments take that were kept because they came early. */
  earlyBytes: number;
}

/** A payload, and its position in the stream. */
interface Piece extends Origin {
  readonly position: number;
  readonly bytes: Uint8Array;
  readonly at: number;
  readonly end: number;
}

/** No hello is longer, and servers refuse a request's head long before. */
const LONGEST_MESSAGE = 2 ** 17;

/** Of the segments that came before their turn, so many are kept for a side, and so much for all. */
const EARLY = { count: 16, bytes: 32 * 2 ** 20, distance: 2 ** 20 };

/** A message is read anew with each of its first so many pieces, and then whenever it has doubled. */
const EAGER_READS = 64;

/** A message that has begun, and needs more segments. */
class Partial {
  readonly position: number;
  readonly origin: Origin;
  readonly reassembler: Reassembler;
  bytes = new Uint8Array(2048);
  length = 0;
  hasGap = false;
  readCount = 0;
  readLength = 0;

  constructor(position: number, { packet, time }: Origin, room: WaitingRoom) {
    this.position = position;
    this.origin = { packet, time: time.slice() };
    this.reassembler = new Reassembler(this, room);
    this.reassembler.begin(position);
  }

  data(bytes: Uint8Array, from: number, to: number): void {
    if (this.hasGap) return;
    if (this.length + to - from > this.bytes.length) {
      const larger = new Uint8Array(2 * (this.length + to - from));
      larger.set(this.bytes);
      this.bytes = larger;
    }
    this.bytes.set(bytes.subarray(from, to), this.length);
    this.length += to - from;
  }

  gap(): void {
    this.hasGap = true;
  }
}

/**
 * Finds the messages that one side of a connection sends. One may start where any packet's payload does, or right after
 * another, so a missing packet costs only its own, and no bytes are copied but those of a message that is split.
 */
export class SideReader {
  /** How many messages lack the bytes that may have had a name. */
  cutCount = 0;
  /** Whether it has ended in, or lost track of, something that more of the stream might have made sense of. */
  isUnsure = false;
  readonly #context: SideContext;
  readonly #hasDnsPort: boolean;
  readonly #take: (message: Message, origin: Origin) => void;
  /** The positions of the messages that have been read, so that one that is resent counts once. */
  readonly #read = new Coverage();
  #partial: Partial | undefined = undefined;
  #early: Piece[] | undefined = undefined;
  /** Where the next message may start, after one that has been read. */
  #resumeAt = NaN;

  constructor(context: SideContext, hasDnsPort: boolean, take: (message: Message, origin: Origin) => void) {
    this.#context = context;
    this.#hasDnsPort = hasDnsPort;
    this.#take = take;
  }

  /** Takes a segment with a payload. `isEarly` says that bytes before it may be yet to come. */
  add({ bytes, at, end, packet, time }: Segment, position: number, isEarly: boolean): void {
    const piece = { position, bytes, at, end, packet, time };
    const resumedAt = this.#resumeAt, wasPartial = this.#partial;
    this.#addPiece(piece);
    if (this.#partial !== wasPartial || !Object.is(resumedAt, this.#resumeAt)) {
      for (const early of this.#early ?? []) if (early.position > position) this.#addPiece(early);
    }
    if (isEarly) this.#keep(piece);
  }

  /** Whether a segment that is not early could change nothing. */
  ignores({ bytes, at, end }: Segment, position: number): boolean {
    return !this.#partial && !this.#hasDnsPort &&
      !(this.#resumeAt > position && this.#resumeAt < position + end - at) &&
      !mayStartMessage(bytes, at, end);
  }

  /** The stream has ended, as far as it is read. `dataEnd` is the position after its last byte. */
  end(dataEnd: number): void {
    this.#giveUp();
    this.isUnsure ||= this.#resumeAt > dataEnd;
    for (const { end } of this.#early?.splice(0) ?? []) this.#context.earlyBytes -= end;
  }

  #addPiece(piece: Piece): void {
    const { position, bytes, at, end } = piece, pieceEnd = position + end - at, partial = this.#partial;
    if (partial && pieceEnd > partial.position) {
      const isNext = position <= partial.position + partial.length;
      // A message that starts behind a gap shows that the rest of this one will hardly come.
      const isOvertaken = !isNext && (position > partial.position + LONGEST_MESSAGE || this.#isSureStart(piece));
      if (!isOvertaken) {
        partial.reassembler.add(position, bytes, at, end);
        this.#readPartial(partial);
      } else this.#giveUp();
    }
    if (this.#resumeAt > position && this.#resumeAt < pieceEnd) this.#readFrom(piece, this.#resumeAt);
    this.#readFrom(piece, position);
  }

  #isSureStart({ bytes, at, end }: Piece): boolean {
    const message = readStreamMessage(bytes, at, end, false);
    return message !== undefined && !message.isDoubtful;
  }

  /** Reads the messages of a piece from a position on, unless one is known to lie there. */
  #readFrom(piece: Piece, position: number): void {
    const { bytes, end } = piece, shift = piece.at - piece.position;
    while (position + shift < end && this.#read.countIn(position, position + 1) === 0) {
      const partial = this.#partial;
      if (
        partial && position >= partial.position && (position < partial.position + partial.length || this.#hasDnsPort)
      ) return;
      const message = readStreamMessage(bytes, position + shift, end, this.#hasDnsPort);
      if (!message) return void (this.isUnsure ||= this.#hasDnsPort);
      if (message.end === undefined) {
        if (partial && message.isDoubtful) return;
        this.#giveUp();
        this.#partial = new Partial(position, piece, this.#context.room);
        return this.#partial.reassembler.add(position, bytes, position + shift, end);
      }
      position = this.#finish(message, piece, position, message.end - shift);
    }
  }

  /** Hands over a message that lies between two positions, and returns where the next may start. */
  #finish(message: Message, origin: Origin, from: number, to: number): number {
    const next = to + (message.bodyLength ?? 0);
    this.#read.add(from, this.#context.readsBodies ? to : next);
    this.#take(message, origin);
    return this.#resumeAt = next;
  }

  #readPartial(partial: Partial): void {
    const { position, origin, bytes, length } = partial;
    if (length === partial.readLength || (partial.readCount++ > EAGER_READS && length < 2 * partial.readLength)) return;
    partial.readLength = length;
    const message = readStreamMessage(bytes, 0, length, this.#hasDnsPort);
    if (message && message.end === undefined) return length > LONGEST_MESSAGE ? this.#giveUp() : undefined;
    this.#drop(partial);
    this.isUnsure ||= !message && this.#hasDnsPort;
    const next = message && this.#finish(message, origin, position, position + message.end!);
    if (next !== undefined) this.#readFrom({ ...origin, position, bytes, at: 0, end: length }, next);
  }

  /** Takes what there is of the message that has begun. */
  #giveUp(): void {
    const partial = this.#partial;
    if (!partial) return;
    this.#drop(partial);
    const message = readStreamMessage(partial.bytes, 0, partial.length, this.#hasDnsPort);
    this.isUnsure = true;
    if (!message || message.isDoubtful) return;
    this.#read.add(partial.position, partial.position + partial.length);
    this.#take(message, partial.origin);
    if (message.end === undefined && (message.kind === "dns" || message.names.length === 0)) this.cutCount++;
  }

  #drop(partial: Partial): void {
    this.#partial = undefined;
    partial.hasGap = true;
    partial.reassembler.finish(0, 0);
  }

  #keep({ position, bytes, at, end, packet, time }: Piece): void {
    const early = this.#early ??= [], context = this.#context;
    // Those far behind belong to a gap that has been filled, or never will be.
    while (early.length > 0 && early[0]!.position < position - EARLY.distance) context.earlyBytes -= early.shift()!.end;
    if (early.length === EARLY.count || context.earlyBytes > EARLY.bytes) return;
    early.push({
      position,
      bytes: new Uint8Array(bytes.subarray(at, end)),
      at: 0,
      end: end - at,
      packet,
      time: time.slice(),
    });
    context.earlyBytes += end - at;
  }
}
