/**
 * Runs the analyzers on conversations. It neither copies nor orders bytes, and keeps all that it knows in `notes`.
 *
 * The name index follows each part of a capture by itself, and relies on these rules:
 *
 * - A message is looked for right behind another, and otherwise at the start of each packet's new bytes. A side is _at
 *   rest_ if it has no left-over bytes, is passing over nothing, and `isAtRest`. From there, unless it is ignored, it
 *   finds exactly the names that a side which began there midstream would.
 * - A side is ignored for good once it can have no more names: at its first TLS application data, HTTP response or
 *   signature of SSH and the like, and when its client has sent a hello or a request. Only content decides that.
 * - A segment that is resent or late, and one that starts within a body, is also read by itself. The listener hears of
 *   those messages with their `Source`.
 * - What `hiddenIn` says of a conversation at its end depends only on that conversation's packets.
 *
 * @module
 */
import { Key } from "@capseek/dissect";
import { type Follower, type Origin, type Segment, type StreamData, transportOf, UDP } from "@capseek/streams/internal";
import type { DatagramContext, StreamContext } from "./analyzers/analyzer.ts";
import { hasDnsPort } from "./analyzers/dns.ts";
import { readLoneHost, startsFinalResponse } from "./analyzers/http.ts";
import { probe, readDatagram, readStream } from "./analyzers/list.ts";
import type { Message } from "./analyzers/message.ts";
import { type Conversation, type Notes, notesOf, peekSide, type SideNotes, sideOf } from "./notes.ts";

/**
 * Where a message was found: in a datagram or a stream's ordered bytes; in a segment that came after its gap had been
 * given up; in one that was resent; or in what a request has announced as its body.
 */
export type Source = "ordered" | "late" | "resent" | "body";

/** Whether the names from a source select and count. Of bytes that come twice, the first captured do. */
export function isCounted(source: Source): source is "ordered" | "late" {
  return source === "ordered" || source === "late";
}

/** Hears of each message of a sort that may have a name, with the packet that it starts in. */
export type Listener<Kept> = (
  conversation: Conversation<Kept>,
  message: Message,
  origin: Origin,
  source: Source,
) => void;

/** Where a message lies: its first and last packet, and in a stream its positions. */
export interface Extent {
  readonly first: Origin;
  readonly last: Origin;
  readonly from: number;
  readonly to: number;
}

/** Hears all that both sides say in the protocols that have requests and replies. */
export interface Transcript {
  /** Returns whether the message has the body that it announces; `undefined` if that cannot be told yet. */
  message(conversation: Conversation, side: number, message: Message, extent: Extent): boolean | undefined;
  /** The bytes of a body from `at` up to `end` in `data`. */
  body(conversation: Conversation, data: StreamData, at: number, end: number): void;
  /** Bytes are missing up to a position. */
  gap(conversation: Conversation, side: number, to: number): void;
  /** A message in a segment that came after its gap had been given up. */
  lateMessage(conversation: Conversation, side: number, message: Message, origin: Origin): void;
}

export interface DriverOptions {
  /** Read the names in DNS's records too. */
  readonly readsAnswers?: boolean;
  /** Recognize the services that have no names too. */
  readonly probes?: boolean;
  /** With this, servers are read too. The listener hears the same as without it. */
  readonly transcript?: Transcript;
}

/** No hello is longer, and servers refuse a request's head long before. */
const LONGEST_MESSAGE = 2 ** 17;

/** So many bytes tell whether a message starts with them. */
const TELLING_BYTES = 16;

/** Without a handshake, so much waits for earlier bytes: enough for a hello whose segments come backwards. */
export const START_BYTES = 8192;

/** So many responses are remembered for requests that have yet to be read. */
const MOST_ANSWERS = 8;

/** Whether a side is outside of any body, of DNS over TCP, and of the opening of SOCKS. */
export function isAtRest(conversation: Conversation, side: number): boolean {
  if (!conversation.isTcp) return !conversation.notes?.datagrams?.isUnfinished;
  const notes = peekSide(conversation, side);
  return notes?.due === undefined && notes?.body === undefined && !hasDnsPort(conversation.key[Key.PORTS]!);
}

/** All of a follower but its `end`, for which there is `hiddenIn`. Its functions need no `this`. */
export function nameDriver<Kept>(
  listener: Listener<Kept>,
  options: DriverOptions = {},
): Required<Pick<Follower<Notes<Kept>>, "startBytes" | "packet" | "data" | "gap">> {
  const driver = new Driver(listener, options);
  return {
    startBytes: START_BYTES,
    packet: (conversation, segment) => driver.packet(conversation, segment),
    data: (conversation, data) => driver.data(conversation, data),
    gap: (conversation, side, length) => driver.gap(conversation, side, length),
  };
}

/** Remembers a response that may turn down the body of the other side's request, which may not have been read yet. */
function noteAnswer(conversation: Conversation, { side, bytes, at, end, acknowledgedAt }: Segment): void {
  const peer = conversation.sides[1 - side]!;
  if (!peekSide(conversation, 1 - side)?.body && !peer.stream?.reassembler.isWaiting) return;
  if (peer.isIgnored || !startsFinalResponse(bytes, at, end)) return;
  const answeredAt = sideOf(conversation, 1 - side).answeredAt ??= [];
  if (answeredAt.push(acknowledgedAt) > MOST_ANSWERS) answeredAt.shift();
}

function countCut(conversation: Conversation): void {
  const notes = notesOf(conversation);
  notes.cutCount = (notes.cutCount ?? 0) + 1;
}

class Driver<Kept> {
  readonly #listener: Listener<Kept>;
  readonly #probes: boolean;
  readonly #transcript: Transcript | undefined;
  readonly #stream: StreamContext;
  readonly #datagram: DatagramContext;

  constructor(listener: Listener<Kept>, { readsAnswers = false, probes = false, transcript }: DriverOptions) {
    const context = { ports: 0, readsAnswers, readsDetails: transcript !== undefined };
    this.#listener = listener;
    this.#probes = probes;
    this.#transcript = transcript;
    this.#stream = { ...context, due: undefined };
    this.#datagram = { ...context, side: 0, statedEnd: 0, isFirst: false, notes: undefined };
  }

  packet(conversation: Conversation<Kept>, segment: Segment): void {
    if (Number.isNaN(segment.position)) return;
    const side = conversation.sides[segment.side]!, { bytes, at, end } = segment;
    if (!conversation.isTcp) {
      // Datagrams are read here, one by one, and not as a stream.
      side.isIgnored = true;
      if (transportOf(segment.key) === UDP) this.#readDatagram(conversation, segment);
      return;
    }
    noteAnswer(conversation, segment);
    if (segment.isResent || segment.isLate) {
      this.#readAlone(conversation, segment, at, segment, segment.isResent ? "resent" : "late");
    }
    if (side.isIgnored || peekSide(conversation, segment.side)?.isServer) return;
    // Other content for a request's head need not begin with its first line.
    const host = segment.isResent && readLoneHost(bytes, at, end);
    if (host) this.#take(conversation, host, segment, "resent");
    if (end - at < TELLING_BYTES && end - at < segment.length) notesOf(conversation).hasBlindPacket = true;
    if (this.#probes && at < end && segment.position === side.start) {
      const service = probe(bytes, at, end);
      if (service) notesOf(conversation).service ??= service;
    }
  }

  data(conversation: Conversation<Kept>, data: StreamData): number {
    const { side, bytes, end, newAt } = data, shift = data.position - data.at;
    let at = data.at;
    while (at < end) {
      const notes = peekSide(conversation, side), origin = at < newAt ? data.first : data.newest;
      if (notes?.body) {
        const isReplaced = this.#replacesBody(conversation, notes, data, at);
        if (isReplaced === undefined) return at;
        if (!isReplaced) {
          // The engine does not pass over a body, since a response may yet turn the rest of it down.
          const bodyEnd = notes.body.to - shift;
          this.#transcript?.body(conversation, data, at, Math.min(bodyEnd, end));
          if ((at = bodyEnd) > end) return end;
          notes.body = undefined;
          continue;
        }
      }
      const isStart = at + shift === conversation.sides[side]!.statedStart;
      const due = notes?.dueAt === at + shift ? notes.due : isStart ? "start" : undefined;
      const message = this.#read(conversation, bytes, at, end, due);
      if (message && message.end === undefined && !data.isLast && end - at <= LONGEST_MESSAGE) {
        // Bytes that are hardly a message must not hide one that starts with the next packet.
        const next = message.isUncertain && at < newAt && this.#read(conversation, bytes, newAt, end, undefined);
        if (!next || next.isUncertain) return at;
      }
      if (notes?.due) notes.due = notes.dueAt = undefined;
      if (!message || message.isUncertain || (notes?.isServer && !message.isFraming)) {
        at = at < newAt ? newAt : end;
        continue;
      }
      if (!notes?.isServer) this.#take(conversation, message, origin, "ordered");
      const last = at < newAt ? data.latest : data.newest;
      const extent = this.#transcript && { first: origin, last, from: at + shift, to: (message.end ?? end) + shift };
      const hasBody = extent ? this.#transcript!.message(conversation, side, message, extent) : true;
      this.#noteProgress(conversation, side, message, shift, hasBody);
      if (conversation.sides[side]!.isIgnored) return Infinity;
      at = message.end ?? end;
    }
    return at;
  }

  gap(conversation: Conversation<Kept>, side: number, length: number): void {
    const notes = sideOf(conversation, side), end = conversation.sides[side]!.stream!.reassembler.position! + length;
    if (!notes.isServer && (!notes.body || end > notes.body.to)) notes.hasGap = true;
    if (notes.body && end >= notes.body.to) notes.body = undefined;
    this.#transcript?.gap(conversation, side, end);
  }

  #read(
    { key }: Conversation,
    bytes: Uint8Array,
    at: number,
    end: number,
    due: string | undefined,
  ): Message | undefined {
    this.#stream.ports = key[Key.PORTS]!;
    this.#stream.due = due;
    return readStream(bytes, at, end, this.#stream);
  }

  /**
   * Whether bytes that are due as a body are the next message instead: a request, since the server has already answered;
   * or a reply, since the one before was to a HEAD or a CONNECT. It is `undefined` if more bytes are needed to tell.
   */
  #replacesBody(conversation: Conversation<Kept>, notes: SideNotes, data: StreamData, at: number): boolean | undefined {
    const { bytes, end } = data, position = data.position + at - data.at, body = notes.body!;
    if (notes.isServer ? !body.isDoubtful : at !== data.at) return false;
    const message = this.#read(conversation, bytes, at, end, undefined);
    if (notes.isServer) {
      if (message?.reply) return true;
      if (message && message.end === undefined && !data.isLast && end - at < TELLING_BYTES) return undefined;
      // Behind a gap, the bytes may be the rest of another reply.
      if (position === body.from) body.isDoubtful = false;
      return false;
    }
    if (message?.kind !== "http" || message.isFraming) return false;
    if (notes.answeredAt?.some((place) => place >= body.from && place <= position)) return true;
    this.#readAlone(conversation, data, at, data.first, "body");
    return false;
  }

  /** Notes what a message in a side's ordered bytes says about those to come. `shift` turns a place into a position. */
  #noteProgress(conversation: Conversation, side: number, message: Message, shift: number, hasBody?: boolean): void {
    const { end, due, bodyLength = 0 } = message;
    if (message.isToServer && side === conversation.client) {
      if (this.#transcript) sideOf(conversation, 1 - side).isServer = true;
      else conversation.sides[1 - side]!.isIgnored = true;
    }
    if (message.isFraming && !due && !message.reply) return;
    const notes = sideOf(conversation, side);
    if (!message.isFraming) notes.kind = message.kind;
    else if (message.reply && message.kind === "http") notes.isServer = true;
    if (notes.body) notes.body = undefined;
    if (end === undefined || hasBody === false) return;
    if (bodyLength > 0) notes.body = { from: end + shift, to: end + shift + bodyLength, isDoubtful: !hasBody };
    if (due) {
      notes.due = due;
      notes.dueAt = end + shift + bodyLength;
    }
  }

  /** Reads the messages of one packet from `at` on, without regard to the bytes around it. */
  #readAlone(
    conversation: Conversation<Kept>,
    { side, bytes, end }: Segment | StreamData,
    at: number,
    origin: Origin,
    source: Source,
  ): void {
    let due;
    while (at < end) {
      const message = this.#read(conversation, bytes, at, end, due);
      if (!message || message.isUncertain) return;
      this.#take(conversation, message, origin, source);
      if (source === "late") this.#transcript?.lateMessage(conversation, side, message, origin);
      at = (message.end ?? end) + (message.bodyLength ?? 0);
      due = message.due;
    }
  }

  /** Takes a message of a TCP connection, which is unfinished only if no more of it will come. */
  #take(conversation: Conversation<Kept>, message: Message, origin: Origin, source: Source): void {
    if (isCounted(source)) {
      const notes = notesOf(conversation), { kind, service = kind } = message;
      if (service) notes.service ??= service;
      if (!message.isFraming) notes.hasMessage = true;
      else if (kind && !notes.hasMessage) notes.hasFraming = true;
      const lacksName = kind === "dns" || (!message.isFraming && message.names.length === 0);
      if (message.end === undefined && lacksName) countCut(conversation);
    }
    if (!message.isFraming) this.#listener(conversation, message, origin, source);
  }

  #readDatagram(conversation: Conversation<Kept>, segment: Segment): void {
    const context = this.#datagram, { bytes, at, end } = segment;
    context.ports = segment.key[Key.PORTS]!;
    context.side = segment.side;
    context.statedEnd = at + segment.length;
    context.isFirst = conversation.packetCount === 1;
    context.notes = conversation.notes?.datagrams;
    const message = readDatagram(bytes, at, end, context);
    if (!message) return;
    if (segment.differingBytes > 0) notesOf(conversation).hasDifferingFragments = true;
    if (message.end === undefined) countCut(conversation);
    // A whole DNS message leaves no notes, which spares millions of flows their packing.
    if (message.kind !== "dns") {
      const notes = notesOf(conversation);
      notes.datagrams = context.notes;
      if (message.hasUnknownVersion) notes.hasUnknownVersion = true;
      if (message.isFraming) notes.hasFraming = true;
      else notes.hasMessage = true;
    }
    if (!message.isFraming) this.#listener(conversation, message, segment, "ordered");
    this.#transcript?.message(conversation, segment.side, message, { first: segment, last: segment, from: 0, to: 0 });
  }
}
