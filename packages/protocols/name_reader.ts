import { Key } from "@capseek/dissect";
import { type ConversationState, ReassemblyMemory, type Segment, transportOf, UDP } from "@capseek/streams/internal";
import { KeptPayloads } from "./kept_payloads.ts";
import { hasDnsPort, readDns } from "./analyzers/dns.ts";
import type { Message } from "./analyzers/message.ts";
import { QuicFlow } from "./analyzers/quic.ts";
import { typeAt } from "./analyzers/quic_packet.ts";
import { mayStartMessage } from "./analyzers/stream_message.ts";
import { startsResponse } from "./analyzers/http.ts";
import { startsRecord } from "./analyzers/tls.ts";
import { type Origin, type SideContext, SideReader, START_BYTES } from "./side_reader.ts";

/** What is kept about one conversation while its names are read. */
export class Reading<Own = unknown> {
  /** What the listener keeps. */
  own: Own | undefined = undefined;
  /** Whether it has had a message that names are read from, with a name or not. */
  hasMessage = false;
  /** Whether it is seen to be TLS, QUIC or HTTP. */
  isNamedProtocol = false;
  cutCount = 0;
  readonly readers: [SideReader | undefined, SideReader | undefined] = [undefined, undefined];
  quic: QuicFlow | undefined = undefined;
  /** By side: the position up to which the stream has been read; -Infinity while its start is unknown. */
  readonly next: [number, number] = [-Infinity, -Infinity];
}

/** A conversation whose names are read. */
export type Named<Own> = ConversationState<Reading<Own>>;

/** What could not be seen of a conversation's names. */
export interface UnseenNames {
  /** How many messages lack the bytes that may have had a name. */
  readonly cutCount: number;
  /** Whether it would have had a name, but began before the first packet that was read. */
  readonly isLate: boolean;
  /** Whether packets before or after those that were read might complete a name. */
  readonly isUnsure: boolean;
}

/** Hears of each message with the packet that it starts in. */
export type MessageListener<Own> = (conversation: Named<Own>, message: Message, origin: Origin) => void;

/** Reads names from segments. It is a follower, but for `end`, whose result is the caller's to use. */
export class NameReader<Own> {
  readonly edge: number = 0;
  readonly #take: MessageListener<Own>;
  readonly #context: SideContext;
  readonly #maxFlows: number | undefined;
  #kept: KeptPayloads | undefined;

  constructor(
    take: MessageListener<Own>,
    { readsBodies = false, maxFlows }: { readsBodies?: boolean; maxFlows?: number } = {},
  ) {
    this.#maxFlows = maxFlows;
    this.#take = (conversation, message, origin) => {
      conversation.own!.hasMessage = true;
      take(conversation, message, origin);
    };
    this.#context = { memory: new ReassemblyMemory(32 * 2 ** 20), readsBodies, earlyBytes: 0 };
  }

  edgeOf(segment: Segment, hash: number): number {
    return (this.#kept ??= new KeptPayloads(this.#maxFlows)).isWanted(segment, hash) ? Infinity : START_BYTES;
  }

  add(conversation: Named<Own>, segment: Segment, position: number): void {
    if (Number.isNaN(position)) return;
    const reading = conversation.own ??= new Reading();
    if (conversation.isTcp) this.#addTcp(conversation, reading, segment, position);
    else if (transportOf(segment.key) === UDP) this.#addUdp(conversation, reading, segment);
  }

  /** Whether a connection is past its TLS hello, so that only what `markStart` marks, or the client sends, can have a name. */
  isQuiet({ own, client, isClientKnown }: Named<Own>): boolean {
    return isClientKnown && own !== undefined && own.readers[client]?.isPastHello === true &&
      own.readers[1 - client]?.isUnused !== false;
  }

  /** Reads what is left of a conversation. */
  finish({ own: reading, sides, isTcp, isClientKnown }: Named<Own>): UnseenNames {
    if (!reading) return NOTHING_HIDDEN;
    const { readers: [first, second], quic } = reading;
    first?.end(sides[0].end);
    second?.end(sides[1].end);
    quic?.end();
    const cutCount = reading.cutCount + (first?.cutCount ?? 0) + (second?.cutCount ?? 0) + (quic?.cutCount ?? 0);
    const isNameless = reading.isNamedProtocol && !reading.hasMessage && !quic?.hasAttempt && cutCount === 0;
    const isLate = isNameless && !(isTcp && isClientKnown);
    // The connection's start is there, but the packet with its hello or one of its requests is not.
    const isLost = !isLate && cutCount === 0 &&
      sides.some((side, at) => side.missingBytes > 0 && (isNameless || reading.readers[at]?.lacksRequest === true));
    const isUnsure = cutCount > 0 || isLost || Boolean(first?.isUnsure || second?.isUnsure);
    return { cutCount: cutCount + +isLost, isLate, isUnsure };
  }

  #addTcp(conversation: Named<Own>, reading: Reading<Own>, segment: Segment, position: number): void {
    const { side, bytes, at, end, length } = segment, { statedStart } = conversation.sides[side]!;
    const hasDns = hasDnsPort(segment.key[Key.PORTS]!), reader = reading.readers[side];
    if (at === end) reading.cutCount = +(!reading.hasMessage || hasDns);
    if (!reading.hasMessage) reading.isNamedProtocol ||= startsRecord(bytes, at, end) || startsResponse(bytes, at, end);
    // Only a client's bytes are worth keeping until their turn, and servers send the most.
    const mayWait = at < end && (hasDns || side === conversation.client || !conversation.isClientKnown);
    const next = Math.max(reading.next[side]!, statedStart ?? -Infinity, mayWait ? -Infinity : position);
    const isIdle = at === end ||
      (position <= next && (reader ? reader.ignores(segment, position) : !hasDns && !mayStartMessage(bytes, at, end)));
    if (isIdle) {
      reading.next[side] = Math.max(next, position + length);
      return;
    }
    reading.readers[side] ??= new SideReader(
      this.#context,
      { hasDnsPort: hasDns, start: statedStart },
      (message, origin) => this.#take(conversation, message, origin),
    );
    reading.next[side] = reading.readers[side].add(whole(segment), position, next);
  }

  #addUdp(conversation: Named<Own>, reading: Reading<Own>, segment: Segment): void {
    const { key, side, bytes, at, length } = segment, { end } = whole(segment), ports = key[Key.PORTS]!;
    if (typeAt(bytes, at, end) !== undefined) {
      reading.isNamedProtocol = true;
      const names = (reading.quic ??= new QuicFlow(this.#context.memory)).add(
        side,
        bytes,
        at,
        end,
        segment.captured < length,
      );
      if (names.length > 0) this.#take(conversation, { kind: "quic", names, end }, segment);
    } else if (hasDnsPort(ports)) {
      const message = readDns(bytes, at, end, at + length);
      if (message) this.#take(conversation, message, segment);
      if (message && message.end === undefined) reading.cutCount++;
    } else if ((ports >>> 16 === 443 || (ports & 0xffff) === 443) && (at === end || bytes[at]! >> 6 === 1)) {
      // A short header has little to know it by.
      reading.isNamedProtocol = true;
    }
  }
}

/**
 * The message of a datagram of DNS, which needs nothing else of its flow; `null` if it has none. For any other segment
 * the result is `undefined`, and its conversation has to be followed.
 */
export function dnsDatagramOf({ key, bytes, at, end, length }: Segment): Message | null | undefined {
  if (transportOf(key) !== UDP || !hasDnsPort(key[Key.PORTS]!) || typeAt(bytes, at, end) !== undefined) {
    return undefined;
  }
  return readDns(bytes, at, end, at + length) ?? null;
}

/** Marks a segment in which a message may start. */
export function markStart(segment: Segment): void {
  if (segment.at < segment.end && mayStartMessage(segment.bytes, segment.at, segment.end)) segment.mark = 1;
}

const NOTHING_HIDDEN: UnseenNames = { cutCount: 0, isLate: false, isUnsure: false };

/** Of a segment that has lost its middle in a temporary file, only the start is left to read. */
function whole(segment: Segment): Segment {
  if (segment.end - segment.at < segment.captured) segment.end = segment.at + (segment.end - segment.at >> 1);
  return segment;
}
