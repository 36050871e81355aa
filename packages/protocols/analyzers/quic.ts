// The client hello in QUIC's Initial packets. Decrypting is dear, so it is spared the packets that cannot have one.
import { Buffer } from "node:buffer";
import { Reassembler, ReassemblyMemory } from "@capseek/streams/reassembler";
import type { Analyzer, DatagramContext, DatagramNotes } from "./analyzer.ts";
import { type Message, NO_NAMES, type ReplyHead } from "./message.ts";
import { hasOtherVersion, InitialKeys, type LongPacket, longPacketAt, NumberCursor, typeAt } from "./quic_packet.ts";
import { isWholeHello, readClientHello } from "./tls.ts";
import { alertOf, ja4Of } from "./tls_details.ts";

const [PADDING, PING, ACK, ACK_WITH_ECN, CRYPTO, CONNECTION_CLOSE] = [0, 1, 2, 3, 6, 0x1c];

/** A connection is closed with this code if it is refused, and with this plus its number for an alert of TLS. */
const [CONNECTION_REFUSED, CRYPTO_ERROR] = [2, 0x100];
const QUIC_PORT = 443;

/** A flow keeps no more of an unfinished hello than so many bytes, in so many pieces. */
const [LONGEST_HELLO, MOST_PIECES] = [2 ** 14, 256];

/** A client's latest attempt to connect. Bytes are in base64. */
interface Attempt {
  readonly client: number;
  readonly version: number;
  /** The first destination ID, from which the keys are made. */
  readonly id: string;
  /** The ID that the server has chosen. The client's further Initials go there, under the keys that it began with. */
  serverId?: string;
  /** The parts of the hello that have come, each behind its offset; `undefined` once it has been read. */
  pieces?: [number, string][];
  /** Whether its name has been given. With `readsDetails`, the rest of the hello is still waited for. */
  isNamed?: boolean;
  /** What the server has sent, if that matters. */
  answer?: "retry" | "reply";
}

interface QuicNotes extends DatagramNotes {
  readonly attempt?: Attempt;
}

const PACKET: Message = { kind: "quic", names: NO_NAMES, end: Infinity, isFraming: true };
const SHORT_HEADER: Message = { ...PACKET, isUncertain: true };
const OTHER_VERSION: Message = { ...SHORT_HEADER, hasUnknownVersion: true };

const keysOf = new WeakMap<Attempt, InitialKeys>();
const memory = new ReassemblyMemory();
let hello: Uint8Array | undefined;

const toText = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64");
const toBytes = (text: string): Uint8Array => Buffer.from(text, "base64");

/** Gives `add` each part of the handshake. Returns the code with which the connection is closed, if it is. */
function readFrames(frames: Uint8Array, add: (offset: number, from: number, to: number) => void): number | undefined {
  for (const cursor = new NumberCursor(frames, 0); cursor.at < frames.length;) {
    const type = frames[cursor.at++]!;
    if (type === CRYPTO) {
      const [offset, length] = [cursor.next(), cursor.next()];
      const to = Math.min(frames.length, cursor.at + Math.min(length, LONGEST_HELLO - offset));
      if (to > cursor.at) add(offset, cursor.at, to);
      cursor.at += length;
    } else if (type === ACK || type === ACK_WITH_ECN) {
      const [, , rangeCount] = [cursor.next(), cursor.next(), cursor.next()];
      for (let left = 1 + 2 * rangeCount + (type === ACK ? 0 : 3); left > 0 && cursor.at < frames.length; left--) {
        cursor.next();
      }
    } else if (type !== PADDING && type !== PING) return type === CONNECTION_CLOSE ? cursor.next() : undefined;
  }
}

/** Takes the frames of a client's Initial packet, and returns what the hello has come to say. */
function addFrames(attempt: Attempt, frames: Uint8Array, readsDetails: boolean): { names?: string[]; ja4?: string } {
  const all = hello ??= new Uint8Array(LONGEST_HELLO), ranges = [{ from: 0, to: 0 }];
  const reassembler = new Reassembler({
    data(bytes, from, to) {
      const range = ranges.at(-1)!;
      all.set(bytes.subarray(from, to), range.to);
      range.to += to - from;
    },
    gap(length) {
      const from = ranges.at(-1)!.to + length;
      ranges.push({ from, to: from });
    },
  }, memory);
  reassembler.begin(0);
  for (const [offset, text] of attempt.pieces!) {
    const bytes = toBytes(text);
    reassembler.add(offset, bytes, 0, bytes.length);
  }
  readFrames(frames, (offset, from, to) => reassembler.add(offset, frames, from, to));
  reassembler.finish(0, 0);
  const start = all.subarray(0, ranges[0]!.to), names = readClientHello(start, 0, start.length);
  const lacksDetails = readsDetails && names !== undefined && !isWholeHello(start);
  attempt.pieces = names === "short" || lacksDetails
    ? ranges.slice(0, MOST_PIECES).map(({ from, to }) => [from, toText(all.subarray(from, to))])
    : undefined;
  if (names === "short") return {};
  return { names: names ?? [], ja4: readsDetails && names && !lacksDetails ? ja4Of(start, "q") : undefined };
}

/** What a server's Initial packet says of an attempt. QUIC has no other version of TLS than 1.3. */
function replyIn(bytes: Uint8Array, packet: LongPacket, attempt: Attempt): ReplyHead | undefined {
  const frames = new InitialKeys(packet.version, toBytes(attempt.id), "server").open(bytes, packet);
  let hasHello = false;
  const code = frames && readFrames(frames, () => hasHello = true);
  if (code === undefined) return hasHello ? { status: "TLS 1.3", isError: false } : undefined;
  if (code >> 8 === CRYPTO_ERROR >> 8) return alertOf(code - CRYPTO_ERROR);
  return { status: code === CONNECTION_REFUSED ? "connection_refused" : `closed_with_${code}`, isError: true };
}

/** Reads a server's Initial or Retry packet. */
function addAnswer(
  bytes: Uint8Array,
  packet: LongPacket,
  attempt: Attempt,
  readsDetails: boolean,
): Message | undefined {
  if (packet.type === "initial") attempt.serverId = toText(packet.source);
  if (!readsDetails || attempt.answer === "reply") return undefined;
  if (packet.type === "retry") attempt.answer = "retry";
  const reply = packet.type === "initial" ? replyIn(bytes, packet, attempt) : undefined;
  if (reply) attempt.answer = "reply";
  return reply && { ...PACKET, reply };
}

/** Reads a client's Initial packet, which follows `before` in its datagram. */
function addInitial(
  bytes: Uint8Array,
  packet: LongPacket,
  context: DatagramContext,
  before: Message,
): Message | undefined {
  const earlier = (context.notes as QuicNotes | undefined)?.attempt, id = toText(packet.destination);
  let attempt = earlier, frames;
  if (attempt?.pieces) {
    if (!keysOf.has(attempt)) keysOf.set(attempt, new InitialKeys(attempt.version, toBytes(attempt.id)));
    frames = keysOf.get(attempt)!.open(bytes, packet);
  } else if (id === attempt?.id || id === attempt?.serverId) return undefined;
  if (!attempt || !frames) {
    // It may be the first after a Retry, or of another connection between the same ports.
    const keys = new InitialKeys(packet.version, packet.destination);
    if (!(frames = keys.open(bytes, packet))) return undefined;
    attempt = { client: context.side, version: packet.version, id, pieces: [] };
    keysOf.set(attempt, keys);
  }
  const { names, ja4 } = addFrames(attempt, frames, context.readsDetails),
    notes: QuicNotes = { isUnfinished: !names, attempt };
  if (!attempt.pieces) keysOf.delete(attempt);
  context.notes = notes;
  const isContinued = before.requests?.[0]?.isContinued ?? (attempt === earlier || earlier?.answer === "retry");
  const requests = context.readsDetails ? [{ name: names?.[0], ja4, isContinued }] : undefined;
  if (!names || attempt.isNamed) return { ...before, requests };
  attempt.isNamed = true;
  return { kind: "quic", names: [...before.names, ...names], end: packet.end, requests };
}

function readDatagram(bytes: Uint8Array, at: number, end: number, context: DatagramContext): Message | undefined {
  if (typeAt(bytes, at, end) === undefined) {
    const hasQuicPort = context.ports >>> 16 === QUIC_PORT || (context.ports & 0xffff) === QUIC_PORT;
    const opensFlow = context.isFirst && context.statedEnd - at >= 1200;
    if (hasOtherVersion(bytes, at, end, hasQuicPort || opensFlow)) return OTHER_VERSION;
    // A short header has little to know it by.
    return hasQuicPort && (at === end || bytes[at]! >> 6 === 1) ? SHORT_HEADER : undefined;
  }
  let message = PACKET;
  for (let packet; (packet = longPacketAt(bytes, at, end)) && packet.end <= end; at = packet.end) {
    const attempt = (context.notes as QuicNotes | undefined)?.attempt;
    if (attempt && context.side !== attempt.client) {
      message = addAnswer(bytes, packet, attempt, context.readsDetails) ?? message;
    } else if (packet.type === "initial") message = addInitial(bytes, packet, context, message) ?? message;
  }
  if (end < context.statedEnd && typeAt(bytes, at, end) === "initial") context.notes ??= { isUnfinished: true };
  return message;
}

export const QUIC: Analyzer = { readDatagram };
