/**
 * Which of a flow's connections a segment belongs to. A pair of ports may be used again, or be in use twice at once, as
 * in two VLANs or on both sides of a firewall. Only the sequence numbers tell such connections apart.
 */
import { TIME_BASE } from "@capseek/tables";
import { type ConversationState, Phase } from "../tracking/conversation.ts";
import type { Segment } from "../tracking/segment.ts";
import { Flag, type Side } from "./side.ts";

const { FIN, SYN, RST, ACK } = Flag;

/** A number this far outside what a side is known to have sent is hardly its own. */
const FAR = 2 ** 24;

/** A SYN that was overtaken lies no further than this before the first byte that is known, and comes no later than this. */
const OVERTAKEN = { bytes: 2 ** 20, ns: 1e9 };

/** No connection sends faster, at 100 Gbit/s. */
const MOST_BYTES_A_NS = 12.5;

/** TCP waits two minutes at most before it tries again, so a SYN after this long a silence is another attempt. */
const LONGEST_RETRY_NS = 300e9;

/** A segment's connection. It is reused. */
export interface Match<Notes> {
  /** `undefined` if the segment begins another. */
  connection: ConversationState<Notes> | undefined;
  /** Whether the segment only counts there, since its numbers are those of no connection that is known. */
  isStray: boolean;
}

/** Finds a segment's connection among `latest` and those that are older. */
export function match<Notes>(latest: ConversationState<Notes>, segment: Segment, found: Match<Notes>): void {
  found.connection = latest;
  found.isStray = false;
  if (!segment.hasHeader) return;
  if (segment.flags & SYN && !(segment.flags & RST)) found.connection = matchSyn(latest, segment);
  else if (latest.awaitsSynAck && answersSyn(latest, segment)) found.isStray = true;
  else {
    if ((found.connection = nearest(latest, segment))) return;
    // Only data is sure enough to begin a connection behind one that has ended, and a reset begins none.
    found.isStray = (segment.flags & RST) !== 0 || (segment.length === 0 && latest.end !== "open");
    if (found.isStray) found.connection = latest;
  }
}

/** The connection whose numbers are nearest to a segment's, of those that it may be of. */
function nearest<Notes>(latest: ConversationState<Notes>, segment: Segment): ConversationState<Notes> | undefined {
  let best: ConversationState<Notes> | undefined, least = Infinity;
  for (let it: typeof best = latest; it; it = it.older) {
    const distance = distanceFrom(it, segment);
    if (distance < least || (distance === least && best && fitsBetter(it, best, segment))) {
      best = it;
      least = distance;
    }
  }
  return best;
}

/** Decides between two connections whose numbers fit a segment alike. Each side of a firewall has a reset of its own. */
function fitsBetter(connection: ConversationState, than: ConversationState, segment: Segment): boolean {
  const difference = lagBehind(connection, segment) - lagBehind(than, segment);
  return difference < 0 || (difference === 0 && connection.resetSide < 0 && than.resetSide >= 0);
}

/** The time from a connection's latest packet to a segment; NaN or infinite without times. */
function silenceNs({ latestHigh, latestLow }: ConversationState, { timeHigh, timeLow }: Segment): number {
  return (timeHigh - latestHigh) * TIME_BASE + timeLow - latestLow;
}

/** How far a segment's numbers lie outside what a connection has sent; infinite if it cannot be of that one. */
function distanceFrom(connection: ConversationState, segment: Segment): number {
  const { side, flags, sequence, acknowledged, length } = segment;
  const own = connection.sides[side]!, peer = connection.sides[1 - side]!, hasAck = (flags & ACK) !== 0;
  let sent = own.outside(sequence), seen = hasAck ? peer.outside(acknowledged) : 0;
  if (sent === 0 && seen === 0) return 0;
  const isClient = side === connection.client;
  if (connection.offers?.includes((isClient ? acknowledged : sequence) - 1 | 0)) {
    // Once the client has taken one SYN-ACK up, another is used only where a firewall has changed the number.
    if (connection.phase === Phase.ESTABLISHED && (isClient ? seen : sent) !== 0) return Infinity;
    if (isClient) seen = 0;
    else sent = 0;
  }
  // A firewall may shift the numbers of one side only. Without a handshake, only their speed tells that from a loss.
  const leap = Math.max(Math.abs(sent), Math.abs(seen));
  if (leap > FAR && !connection.hasHandshake && leap > MOST_BYTES_A_NS * Math.abs(silenceNs(connection, segment))) {
    return Infinity;
  }
  const isAlone = !hasAck || !peer.isNumbered;
  if (isForeign(own, sent)) {
    if (isForeign(peer, seen) || (length > 0 && connection.end !== "open")) return Infinity;
    if (isAlone && length > 0 && Math.abs(sent) > FAR) return Infinity;
  }
  return Math.abs(sent) + Math.abs(seen);
}

/** Whether a number that lies so far outside what a side has sent cannot be of it. */
function isForeign(side: Side, outside: number): boolean {
  const isBounded = (outside < 0 ? side.statedStart : side.finAt) !== undefined;
  return Math.abs(outside) > (isBounded ? 0 : FAR);
}

/** How far a segment's numbers are from the latest of a connection. */
function lagBehind({ sides }: ConversationState, { side, flags, sequence, acknowledged }: Segment): number {
  return sides[side]!.lag(sequence) + (flags & ACK ? sides[1 - side]!.lag(acknowledged) : 0);
}

/**
 * Whether a segment is a server's bare ACK of an old connection, with which it answers a SYN, or the client's reset of
 * that (RFC 9293, section 3.5.1).
 */
function answersSyn(connection: ConversationState, segment: Segment): boolean {
  const { side, flags, length, acknowledged } = segment, { client, sides, phase } = connection;
  if (flags & RST) {
    return phase === Phase.CHALLENGED && side === client && sides[client]!.outside(segment.sequence) !== 0;
  }
  if (side === client || length > 0 || flags & FIN || !(flags & ACK) || sides[client]!.outside(acknowledged) === 0) {
    return false;
  }
  // An ACK that tells another of the flow's connections something new, or that follows an answer, is that one's.
  const other = connection.older && nearest(connection.older, segment);
  return !other ||
    (phase !== Phase.CHALLENGED && lagBehind(other, segment) <= 2 && other.sides[client]!.isAcknowledged(acknowledged));
}

function matchSyn<Notes>(latest: ConversationState<Notes>, segment: Segment): ConversationState<Notes> | undefined {
  let overtaken: ConversationState<Notes> | undefined;
  for (let it: typeof overtaken = latest; it; it = it.older) {
    if (segment.flags & ACK ? isAnsweredBy(it, segment) : isRepeatedBy(it, segment)) return it;
    if (!overtaken && wasOvertaken(it, segment)) overtaken = it;
  }
  return overtaken;
}

/** Whether a SYN is the one that a connection began with. After the end, even the same number begins another. */
function isRepeatedBy(connection: ConversationState, segment: Segment): boolean {
  const { side, sequence } = segment, silence = silenceNs(connection, segment);
  if (silence > LONGEST_RETRY_NS && silence < Infinity) return false;
  const isOver = connection.hasBothFins || (connection.resetSide >= 0 && connection.phase === Phase.ESTABLISHED);
  return connection.sides[side]!.initialSequence === sequence && !isOver;
}

/** Whether a SYN-ACK answers a connection's SYN, or is a copy of one that did. */
function isAnsweredBy(connection: ConversationState, { side, sequence, acknowledged }: Segment): boolean {
  const own = connection.sides[side]!, peer = connection.sides[1 - side]!;
  const offset = peer.statedStart === undefined ? NaN : peer.positionOf(acknowledged) - peer.statedStart;
  if (!(offset >= 0 && offset <= peer.end - peer.start)) return own.initialSequence === sequence && !peer.isNumbered;
  if (own.initialSequence === sequence || connection.offers?.includes(sequence)) return true;
  return own.initialSequence !== undefined && connection.end === "open" || !own.isNumbered;
}

/** Whether a SYN or a SYN-ACK is that of a connection whose later packets have come before it. */
function wasOvertaken(connection: ConversationState, segment: Segment): boolean {
  const own = connection.sides[segment.side]!,
    peer = connection.sides[1 - segment.side]!,
    isOpen = connection.end === "open";
  if (own.initialSequence !== undefined) return false;
  if (segment.flags & ACK && peer.isNumbered && isForeign(peer, peer.outside(segment.acknowledged))) return false;
  if (!own.isNumbered) return isOpen;
  const before = own.start - own.positionOf(segment.sequence + 1 | 0);
  const lateNs = (segment.timeHigh - connection.earliestHigh) * TIME_BASE + segment.timeLow - connection.earliestLow;
  if (before === 0) return !connection.hasBothFins || lateNs <= 0;
  return isOpen && before > 0 && before <= OVERTAKEN.bytes && (connection.hasHandshake || !(lateNs > OVERTAKEN.ns));
}
