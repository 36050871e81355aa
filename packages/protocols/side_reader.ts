import { Coverage, type ReassemblyMemory, type Segment } from "@capseek/streams/internal";
import type { Message } from "./analyzers/message.ts";
import { mayStartMessage, readNextMessage, readStreamMessage } from "./analyzers/stream_message.ts";
import { StreamStart } from "./analyzers/stream_start.ts";

/** The packet that a message starts in, with its time as a segment has it. */
export interface Origin {
  readonly packet: number;
  readonly time: Float64Array;
}

/** What all sides of one pass share. */
export interface SideContext {
  readonly memory: ReassemblyMemory;
  /** Look for a request even within another's body, as an index must, which may take a body for a request. */
  readonly readsBodies: boolean;
  /** How much the segments take that wait because they came early. */
  earlyBytes: number;
}

/** A payload, and its position in the stream. */
interface Piece extends Origin {
  readonly position: number;
  readonly bytes: Uint8Array;
  readonly at: number;
  readonly end: number;
  /** How long it was before any snap length. */
  readonly length: number;
}

type Parser = (bytes: Uint8Array, at: number, end: number) => Message | undefined;

/** A message that has begun, and needs more segments. */
interface Partial extends Origin {
  readonly position: number;
  readonly parse: Parser;
  readonly start: StreamStart;
  /** Whether the snap length has left too little of it to tell what it is. */
  readonly isCutShort: boolean;
  readCount: number;
  readLength: number;
}

/** No hello is longer, and servers refuse a request's head long before. */
const LONGEST_MESSAGE = 2 ** 17;

/** So many bytes tell whether a message starts with them. */
export const START_BYTES = 16;

/**
 * How many segments of one side wait for earlier ones, with a handshake and without; how far apart they may be; and what
 * those of all sides may take, with so much for each besides its payload.
 */
const EARLY = { count: 256, countAtStart: 3, distance: 2 ** 17, bytes: 32 * 2 ** 20, overhead: 256 };

/** A message is read anew with each of its first so many pieces, and then whenever it has doubled. */
const EAGER_READS = 64;

/**
 * Finds the messages that one side of a connection sends. One may start where any packet's payload does, or right after
 * another, so a missing packet costs only its own. No bytes are copied but those that come early or are split.
 */
export class SideReader {
  /** How many messages lack the bytes that may have had a name. */
  cutCount = 0;
  /** Whether it has ended in, or lost track of, something that more of the stream might have made sense of. */
  isUnsure = false;
  /** Whether no request was found in a place where HTTP's next one was due. */
  lacksRequest = false;
  readonly #context: SideContext;
  readonly #hasDnsPort: boolean;
  readonly #take: (message: Message, origin: Origin) => void;
  /** The positions of the messages that have been read, so that one that is resent counts once. */
  readonly #read = new Coverage();
  #partial: Partial | undefined = undefined;
  /** The segments that wait for earlier ones, by position. */
  readonly #early: Piece[] = [];
  /** The latest message, and where the next may start. */
  #previous: Message | undefined = undefined;
  #resumeAt: number;

  /** `start` is the position of the side's first byte, if the handshake has told it. */
  constructor(
    context: SideContext,
    { hasDnsPort, start = NaN }: { hasDnsPort: boolean; start?: number },
    take: (message: Message, origin: Origin) => void,
  ) {
    this.#context = context;
    this.#hasDnsPort = hasDnsPort;
    this.#resumeAt = start;
    this.#take = take;
  }

  /**
   * Takes a segment with a payload. `next` is the position up to which the stream has been given, or -Infinity while its
   * start is unknown. A segment beyond that waits for its turn. Returns the new such position.
   */
  add({ bytes, at, end, length, packet, time }: Segment, position: number, next: number): number {
    const piece = { position, bytes, at, end, length, packet, time }, early = this.#early;
    if (position > next) this.#hold(piece);
    else next = Math.max(next, this.#addPiece(piece));
    while (early.length > 0 && (early[0]!.position <= next || this.#isCrowded(next))) {
      next = Math.max(next, this.#release());
    }
    return next;
  }

  /** Whether its latest message is a whole TLS hello, and nothing waits. */
  get isPastHello(): boolean {
    return this.#previous?.kind === "tls" && !this.#partial && this.#early.length === 0 && !this.#hasDnsPort;
  }

  /** Whether it has had no message, and waits for none. */
  get isUnused(): boolean {
    return !this.#previous && !this.#partial && this.#early.length === 0;
  }

  /** Whether a segment that is not early could change nothing. */
  ignores({ bytes, at, end }: Segment, position: number): boolean {
    return !this.#partial && !this.#hasDnsPort && this.#early.length === 0 &&
      !(this.#resumeAt >= position && this.#resumeAt < position + end - at) &&
      !mayStartMessage(bytes, at, end);
  }

  /** The stream has ended, as far as it is read. `dataEnd` is the position after its last byte. */
  end(dataEnd: number): void {
    while (this.#early.length > 0) this.#release();
    this.#readPartial(true);
    this.#giveUp();
    this.lacksRequest ||= this.#previous?.kind === "http" && this.#resumeAt < dataEnd;
    this.isUnsure ||= this.#resumeAt > dataEnd || this.#previous?.isChunked === true;
  }

  #hold(piece: Piece): void {
    const bytes = new Uint8Array(piece.bytes.subarray(piece.at, piece.end)), early = this.#early;
    const copy = { ...piece, bytes, at: 0, end: bytes.length, time: piece.time.slice() };
    early.splice(early.findLastIndex(({ position }) => position <= piece.position) + 1, 0, copy);
    this.#context.earlyBytes += EARLY.overhead + bytes.length;
  }

  #isCrowded(next: number): boolean {
    const early = this.#early;
    return early.length > (next === -Infinity ? EARLY.countAtStart : EARLY.count) ||
      early.at(-1)!.position - early[0]!.position > EARLY.distance || this.#context.earlyBytes > EARLY.bytes;
  }

  /** Reads the first segment that waits, and returns the position after it. */
  #release(): number {
    const piece = this.#early.shift()!;
    this.#context.earlyBytes -= EARLY.overhead + piece.end;
    return this.#addPiece(piece);
  }

  /** Returns the position after the piece. */
  #addPiece(piece: Piece): number {
    const { position, bytes, at, end } = piece, pieceEnd = position + end - at, partial = this.#partial;
    if (partial && pieceEnd > partial.position) {
      const isNext = position <= partial.position + partial.start.length;
      // A message that starts behind a gap shows that the rest of this one will hardly come.
      const isOvertaken = !isNext && (position > partial.position + LONGEST_MESSAGE || this.#isSureStart(piece));
      if (!isOvertaken) partial.start.add(position, bytes, at, end);
      this.#readPartial(isOvertaken, piece);
      if (isOvertaken) this.#giveUp();
    }
    if (this.#resumeAt > position && this.#resumeAt < pieceEnd) this.#readFrom(piece, this.#resumeAt);
    this.#readFrom(piece, position);
    return position + piece.length;
  }

  #isSureStart({ bytes, at, end }: Piece): boolean {
    const message = readStreamMessage(bytes, at, end, this.#hasDnsPort);
    return message !== undefined && !message.isUncertain;
  }

  /** Where a message is due, more is taken for one than elsewhere. */
  #parserAt(position: number): Parser {
    const previous = this.#previous, hasDnsPort = this.#hasDnsPort;
    return position === this.#resumeAt
      ? (bytes, at, end) => readNextMessage(bytes, at, end, { previous, hasDnsPort })
      : (bytes, at, end) => readStreamMessage(bytes, at, end, hasDnsPort);
  }

  /** Reads the messages of a piece from a position on, unless one is known to lie there. */
  #readFrom(piece: Piece, position: number): void {
    const { bytes, at, end, length, packet, time } = piece, shift = at - piece.position;
    while (position + shift < end && this.#read.countIn(position, position + 1) === 0) {
      const partial = this.#partial;
      if (partial && position >= partial.position && position < partial.position + partial.start.length) return;
      const parse = this.#parserAt(position), message = parse(bytes, position + shift, end);
      if (!message) return void (this.isUnsure ||= this.#hasDnsPort);
      if (message.end === undefined) {
        if (partial && message.isUncertain) return;
        this.#giveUp();
        const start = new StreamStart(position, this.#context.memory);
        start.add(position, bytes, position + shift, end);
        const isCutShort = end - at < length && start.length < START_BYTES;
        this.#partial = { position, packet, time: time.slice(), parse, start, isCutShort, readCount: 0, readLength: 0 };
        return;
      }
      position = this.#finish(message, piece, position, message.end - shift);
    }
  }

  /** Hands over a message that lies between two positions, and returns where the next may start. */
  #finish(message: Message, origin: Origin, from: number, to: number): number {
    const next = to + (message.bodyLength ?? 0);
    this.lacksRequest ||= this.#previous?.kind === "http" && this.#resumeAt < from;
    this.#read.add(from, this.#context.readsBodies ? to : next);
    if (!message.isFraming) this.#take(message, origin);
    this.#previous = message;
    return this.#resumeAt = next;
  }

  /** Reads the message that has begun, if that is due. Those behind it count as starting in `latest`. */
  #readPartial(isLastChance: boolean, latest?: Origin): void {
    const partial = this.#partial;
    if (!partial) return;
    const { position, start: { bytes, length } } = partial;
    if (length === partial.readLength) return;
    if (!isLastChance && partial.readCount++ > EAGER_READS && length < 2 * partial.readLength) return;
    partial.readLength = length;
    const message = partial.parse(bytes, 0, length);
    if (message && message.end === undefined) return length > LONGEST_MESSAGE ? this.#giveUp() : undefined;
    this.#partial = undefined;
    if (message) {
      const { packet, time } = latest ?? partial;
      const next = this.#finish(message, partial, position, position + message.end!);
      this.#readFrom({ packet, time, position, bytes, at: 0, end: length, length }, next);
    } else this.isUnsure ||= this.#hasDnsPort;
    partial.start.close();
  }

  /** Takes what there is of the message that has begun. */
  #giveUp(): void {
    const partial = this.#partial;
    if (!partial) return;
    const { position, start: { bytes, length }, isCutShort } = partial, message = partial.parse(bytes, 0, length);
    this.#partial = undefined;
    partial.start.close();
    this.isUnsure = true;
    if (!message || message.isFraming) return;
    if (message.isUncertain) return void (this.cutCount += +isCutShort);
    this.#read.add(position, position + length);
    this.#take(message, partial);
    if (message.end === undefined && (message.kind === "dns" || message.names.length === 0)) this.cutCount++;
  }
}
