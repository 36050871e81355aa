import { Key } from "@capseek/dissect";
import { TIME_BASE } from "@capseek/tables";
import { Flag, Side } from "../tcp/side.ts";
import type { Segment } from "./segment.ts";

const { FIN, SYN, RST, ACK } = Flag;

/** A SYN that was overtaken lies no further than this before the first byte that is known. */
const MOST_OVERTAKEN = 2 ** 20;

/** A TCP connection, or a flow of another protocol, as far as its packets have come. */
export class ConversationState<Own = unknown> {
  /** Counts from 0 in one pass. */
  readonly id: number;
  readonly isTcp: boolean;
  /** That of its first packet. */
  number: number;
  /** By a segment's `side`. */
  readonly sides: readonly [Side, Side] = [new Side(), new Side()];
  /** What its follower keeps about it. */
  own: Own | undefined = undefined;
  resentPackets = 0;
  zeroWindows = 0;
  isReset = false;
  handshakeNs: number | undefined = undefined;
  /** Times as a flow's row has them. */
  earliestHigh = Infinity;
  earliestLow = 0;
  latestHigh = -Infinity;
  latestLow = 0;
  /** The side that sent the SYN or received the SYN-ACK; until then, a guess. */
  client: number;
  isClientKnown = false;
  #synHigh = Infinity;
  #synLow = 0;
  /** The number of the flow's previous connection, and its client's initial sequence number. */
  readonly former: { readonly number: number; readonly sequence: number | undefined } | undefined;

  constructor(id: number, isTcp: boolean, { key, side, packet }: Segment, former?: ConversationState<Own>) {
    this.former = former && { number: former.number, sequence: former.sides[former.client]!.initialSequence };
    const ports = key[Key.PORTS]!, difference = (ports & 0xffff) - (ports >>> 16);
    this.id = id;
    this.number = packet;
    this.isTcp = isTcp;
    this.client = !isTcp || difference === 0 ? side : difference > 0 ? 1 : 0;
  }

  get packetCount(): number {
    return this.sides[0].packetCount + this.sides[1].packetCount;
  }

  /** The bytes that are missing from the sides of which any packet was captured. */
  get missingBytes(): number {
    return this.sides.reduce((sum, side) => sum + (side.packetCount > 0 ? side.missingBytes : 0), 0);
  }

  get end(): "reset" | "fin" | "open" {
    return this.isReset ? "reset" : this.sides.every(({ finAt }) => finAt !== undefined) ? "fin" : "open";
  }

  /** Whether a segment of the same flow is the SYN of the next connection. */
  isEndedBy(segment: Segment): boolean {
    const { flags, side, sequence, acknowledged } = segment;
    if (!(flags & SYN) || this.#answersFormerSyn(segment)) return false;
    const own = this.sides[side]!, peer = this.sides[1 - side]!;
    if (own.initialSequence === sequence || !own.isNumbered) return false;
    if (flags & ACK && !own.hasData && peer.initialSequence !== undefined) {
      // A server that keeps no state answers a resent SYN with another number.
      const offset = peer.positionOf(acknowledged) - peer.start;
      if (offset >= 0 && offset <= peer.end - peer.start) return false;
    }
    if (own.initialSequence !== undefined) return true;
    const before = own.start - own.positionOf(sequence + 1 | 0);
    return before < 0 || before > (this.end === "open" ? MOST_OVERTAKEN : 0);
  }

  /** Takes a segment, and returns the position of its payload; NaN if it has none that belongs to the stream. */
  add(segment: Segment): number {
    const { packet, length, captured, time } = segment, own = this.sides[segment.side]!;
    if (packet < this.number) this.number = packet;
    own.packetCount++;
    if (time[0] !== Infinity) this.#addTime(time[0]!, time[1]!);
    if (this.isTcp) return segment.speaks ? this.#addTcp(segment, own) : NaN;
    const position = own.end;
    own.statedStart = 0;
    if (length > 0) own.addData(position, length, captured);
    return length > 0 ? position : NaN;
  }

  /** Whether a segment with the SYN flag is a late copy of the previous connection's SYN-ACK. */
  #answersFormerSyn({ flags, side, acknowledged }: Segment): boolean {
    const current = this.sides[1 - side]!.initialSequence, answered = acknowledged - 1 | 0;
    return (flags & ACK) !== 0 && answered === this.former?.sequence && current !== undefined && answered !== current;
  }

  #addTcp(segment: Segment, own: Side): number {
    const { flags, length } = segment, peer = this.sides[1 - segment.side]!;
    if (flags & RST) {
      // A reset's numbers may be anything.
      this.isReset = true;
      own.resetBytes += length;
      return NaN;
    }
    if (flags & SYN && this.#answersFormerSyn(segment)) return NaN;
    if (flags & SYN) this.#addSyn(segment, own, peer);
    else if (flags & ACK) {
      peer.noteSent(segment.acknowledged);
      if (this.#synHigh !== Infinity) this.#endHandshake(segment, peer);
    }
    if (segment.window === 0 && !(flags & (SYN | FIN))) this.zeroWindows++;
    const sequence = flags & SYN ? segment.sequence + 1 | 0 : segment.sequence;
    const position = own.positionOf(sequence);
    if (length === 1 && !(flags & (SYN | FIN)) && own.isKeepAlive(position)) return NaN;
    if (flags & FIN) own.finAt ??= position + length;
    if (length === 0) own.noteSent(sequence);
    else if (own.addData(position, length, segment.captured)) this.resentPackets++;
    return length === 0 ? NaN : position;
  }

  #addSyn({ flags, side, sequence, acknowledged, time }: Segment, own: Side, peer: Side): void {
    if (own.initialSequence !== sequence && !own.hasData && own.initialSequence !== undefined) own.renumber();
    const isFirst = own.initialSequence === undefined;
    own.initialSequence = sequence;
    own.statedStart = own.positionOf(sequence + 1 | 0);
    if (flags & ACK) peer.statedStart ??= Math.min(peer.positionOf(acknowledged), peer.hasData ? peer.start : Infinity);
    if (!this.isClientKnown) this.client = flags & ACK ? 1 - side : side;
    this.isClientKnown = true;
    if (isFirst && !(flags & ACK) && side === this.client) [this.#synHigh, this.#synLow] = [time[0]!, time[1]!];
  }

  #endHandshake({ side, time, acknowledged }: Segment, peer: Side): void {
    if (side !== this.client || peer.initialSequence === undefined) return;
    // A packet that acknowledges data is a later one than the handshake's third, unless the SYN-ACK had that data.
    const offset = peer.positionOf(acknowledged) - peer.start;
    const isThird = offset === 0 || (peer.packetCount === 1 && offset === peer.end - peer.start);
    if (isThird && time[0] !== Infinity) {
      this.handshakeNs = (time[0]! - this.#synHigh) * TIME_BASE + time[1]! - this.#synLow;
    }
    if (offset >= 0) this.#synHigh = Infinity;
  }

  #addTime(high: number, low: number): void {
    if (high > this.latestHigh || (high === this.latestHigh && low > this.latestLow)) {
      this.latestHigh = high;
      this.latestLow = low;
    }
    if (high < this.earliestHigh || (high === this.earliestHigh && low < this.earliestLow)) {
      this.earliestHigh = high;
      this.earliestLow = low;
    }
  }
}
