// The client hello in QUIC's Initial packets. Decrypting is dear, so it is spared the packets that cannot have one.
import { Buffer } from "node:buffer";
import { Reassembler, ReassemblyMemory } from "@capseek/streams/reassembler";
import type { Analyzer, DatagramContext, DatagramNotes } from "./analyzer.ts";
import { type Message, NO_NAMES } from "./message.ts";
import { hasOtherVersion, InitialKeys, type LongPacket, longPacketAt, NumberCursor, typeAt } from "./quic_packet.ts";
import { readClientHello } from "./tls.ts";

const [PADDING, PING, ACK, ACK_WITH_ECN, CRYPTO] = [0, 1, 2, 3, 6];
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

function addCryptoFrames(frames: Uint8Array, reassembler: Reassembler): void {
  for (const cursor = new NumberCursor(frames, 0); cursor.at < frames.length;) {
    const type = frames[cursor.at++]!;
    if (type === CRYPTO) {
      const [offset, length] = [cursor.next(), cursor.next()];
      const to = Math.min(frames.length, cursor.at + Math.min(length, LONGEST_HELLO - offset));
      if (to > cursor.at) reassembler.add(offset, frames, cursor.at, to);
      cursor.at += length;
    } else if (type === ACK || type === ACK_WITH_ECN) {
      const [, , rangeCount] = [cursor.next(), cursor.next(), cursor.next()];
      for (let left = 1 + 2 * rangeCount + (type === ACK ? 0 : 3); left > 0 && cursor.at < frames.length; left--) {
        cursor.next();
      }
    } else if (type !== PADDING && type !== PING) break;
  }
}

/** Takes the frames of an Initial packet, and returns the server's name if they have completed the hello so far. */
function addFrames(attempt: Attempt, frames: Uint8Array): readonly string[] | undefined {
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
  addCryptoFrames(frames, reassembler);
  reassembler.finish(0, 0);
  const names = readClientHello(all, 0, ranges[0]!.to);
  attempt.pieces = names === "short"
    ? ranges.slice(0, MOST_PIECES).map(({ from, to }) => [from, toText(all.subarray(from, to))])
    : undefined;
  return names === "short" ? undefined : names ?? NO_NAMES;
}

function addInitial(bytes: Uint8Array, packet: LongPacket, context: DatagramContext): readonly string[] | undefined {
  let attempt = (context.notes as QuicNotes | undefined)?.attempt, frames;
  if (attempt && context.side !== attempt.client) {
    attempt.serverId = toText(packet.source);
    return undefined;
  }
  const id = toText(packet.destination);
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
  const names = addFrames(attempt, frames), notes: QuicNotes = { isUnfinished: !names, attempt };
  if (names) keysOf.delete(attempt);
  context.notes = notes;
  return names;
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
    const names = packet.type === "initial" && addInitial(bytes, packet, context);
    if (names) message = { kind: "quic", names: [...message.names, ...names], end };
  }
  if (end < context.statedEnd && typeAt(bytes, at, end) === "initial") context.notes ??= { isUnfinished: true };
  return message;
}

export const QUIC: Analyzer = { readDatagram };
