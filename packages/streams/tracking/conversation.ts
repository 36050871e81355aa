import { addressWords, Key } from "@capseek/dissect";
import { TIME_BASE } from "@capseek/tables";
import { Flag, Side, type Stream } from "../tcp/side.ts";
import type { Transfer } from "./packing.ts";
import { type Segment, TCP, transportOf } from "./segment.ts";

const { FIN, SYN, RST, ACK, PSH } = Flag;

/** How far a connection's handshake has come. Each phase from `SYN_SENT` to `RETRIED` still waits for a SYN-ACK. */
export const Phase = {
  /** Neither a SYN nor a SYN-ACK has been seen. */
  NONE: 0,
  SYN_SENT: 1,
  /** The SYN has been answered with a bare ACK, as a server does that still has an old connection. */
  CHALLENGED: 2,
  /** The SYN has been sent again after a reset, which a SYN-ACK would make void. */
  RETRIED: 3,
  SYN_ACKED: 4,
  ESTABLISHED: 5,
} as const;

/** How far a connection got. "midstream" has neither a SYN nor a SYN-ACK in the capture. */
export type ConnectionState = "unanswered" | "refused" | "half-open" | "established" | "midstream";

/** A reset further than this from the numbers of its sender is hardly believed by its receiver. */
const RESET_WINDOW = 2 ** 20;

/** A server that keeps no state answers each SYN with another number. So many of those are remembered. */
const MOST_OFFERS = 8;

/** Gives a side's stream, which is made when it is first needed. */
interface Streams<Notes> {
  streamOf(conversation: ConversationState<Notes>, side: number): Stream;
}

/** A TCP connection, or a flow of another protocol, as far as its packets have come. */
export class ConversationState<Notes = unknown> {
  /** Its flow's key, oriented. */
  readonly key: Int32Array = new Int32Array(Key.WORDS);
  isTcp = false;
  /** Counts from 0 in one pass. */
  id = 0;
  /** That of its first packet. */
  number = 0;
  lastPacket = 0;
  /** By a segment's `side`. */
  readonly sides: readonly [Side, Side] = [new Side(), new Side()];
  /** What its follower keeps about it. */
  notes: Notes | undefined = undefined;
  /** The side that sent the SYN or received the SYN-ACK; until then, a guess. */
  client = 0;
  phase: number = Phase.NONE;
  /** The sequence numbers of the server's SYN-ACKs, if those differ. */
  offers: number[] | undefined = undefined;
  /** The side that sent the first reset, or -1. */
  resetSide = -1;
  /** Whether that reset's number was outside any window, so that its receiver may have ignored it. */
  #isResetDoubtful = false;
  resentPackets = 0;
  zeroWindows = 0;
  handshakeNs: number | undefined = undefined;
  /** Times as a table's record has them. */
  earliestHigh = Infinity;
  earliestLow = 0;
  latestHigh = -Infinity;
  latestLow = 0;
  /** The most by which a packet's time was before the latest so far. */
  lagNs = 0;
  /** The next of its flow's conversations, which are in the order of their latest packets. */
  older: ConversationState<Notes> | undefined = undefined;
  /** Whether it has had a packet since its table last looked for those that are silent. */
  isActive = true;
  /** How long after its earliest packet the first SYN came; `undefined` if there was none, or it is no longer needed. */
  #synNs: number | undefined = undefined;

  /** Makes it, which must be blank, the conversation that a segment begins. */
  begin(id: number, { key, side, packet }: Segment): this {
    this.setKey(key);
    const ports = this.key[Key.PORTS]!, difference = (ports & 0xffff) - (ports >>> 16);
    this.id = id;
    this.number = packet;
    this.client = !this.isTcp || difference === 0 ? side : difference > 0 ? 1 : 0;
    return this;
  }

  setKey(key: Int32Array): void {
    for (let word = 0; word < Key.WORDS; word++) this.key[word] = key[word]!;
    this.isTcp = transportOf(key) === TCP;
  }

  get packetCount(): number {
    return this.sides[0].packetCount + this.sides[1].packetCount;
  }

  /** The bytes that are missing from the sides of which any packet was captured. */
  get missingBytes(): number {
    const [first, second] = this.sides;
    return (first.packetCount > 0 ? first.missingBytes : 0) + (second.packetCount > 0 ? second.missingBytes : 0);
  }

  /** The part of those that the snap length cut off. */
  get cutBytes(): number {
    return this.sides[0].cutBytes + this.sides[1].cutBytes;
  }

  /** Whether a SYN or a SYN-ACK has told which side is the client. */
  get hasHandshake(): boolean {
    return this.phase !== Phase.NONE;
  }

  /** Whether its SYN has had no SYN-ACK, nor anything else that shows it to have been accepted. */
  get awaitsSynAck(): boolean {
    return this.phase >= Phase.SYN_SENT && this.phase <= Phase.RETRIED;
  }

  get state(): ConnectionState {
    if (this.awaitsSynAck) return this.resetSide === 1 - this.client ? "refused" : "unanswered";
    return this.phase === Phase.NONE ? "midstream" : this.phase === Phase.SYN_ACKED ? "half-open" : "established";
  }

  /** Whether it is an attempt to connect that came to nothing. */
  get isFailed(): boolean {
    return this.phase !== Phase.NONE && this.phase !== Phase.ESTABLISHED;
  }

  get hasBothFins(): boolean {
    return this.sides[0].finAt !== undefined && this.sides[1].finAt !== undefined;
  }

  get end(): "reset" | "fin" | "open" {
    return this.resetSide >= 0 ? "reset" : this.hasBothFins ? "fin" : "open";
  }

  /** Counts a segment, and sets its `position` and `isResent`. With `isStray`, its numbers are not of this connection. */
  add(segment: Segment, isStray: boolean): void {
    const own = this.sides[segment.side]!;
    if (segment.packet < this.number) this.number = segment.packet;
    segment.previousPacket = this.lastPacket;
    segment.previousHigh = this.latestHigh;
    segment.previousLow = this.latestLow;
    if (segment.packet > this.lastPacket) this.lastPacket = segment.packet;
    own.packetCount++;
    own.frameBytes += segment.frameBytes;
    this.isActive = true;
    if (segment.timeHigh !== Infinity) this.#addTime(segment.timeHigh, segment.timeLow);
    segment.position = NaN;
    segment.isResent = false;
    if (this.isTcp) {
      if (segment.hasHeader) this.#addTcp(segment, own, isStray);
      if (segment.isResent) this.resentPackets++;
    } else if (segment.length > 0) {
      own.statedStart = 0;
      own.addData(segment.position = own.end, segment.length, segment.captured);
    }
  }

  /** Packs all that it is but its key, or unpacks that. */
  transfer(transfer: Transfer, streams: Streams<Notes>): void {
    this.id = transfer.number(this.id);
    this.number = transfer.number(this.number);
    this.lastPacket = transfer.number(this.lastPacket);
    this.notes = transfer.json(this.notes);
    this.client = transfer.number(this.client);
    this.phase = transfer.number(this.phase);
    this.offers = transfer.numbers(this.offers);
    this.resetSide = transfer.number(this.resetSide + 1) - 1;
    this.#isResetDoubtful = transfer.flag(this.#isResetDoubtful);
    this.resentPackets = transfer.number(this.resentPackets);
    this.zeroWindows = transfer.number(this.zeroWindows);
    this.handshakeNs = transfer.optional(this.handshakeNs);
    this.earliestHigh = transfer.number(this.earliestHigh);
    this.earliestLow = transfer.number(this.earliestLow);
    this.latestHigh = transfer.number(this.latestHigh);
    this.latestLow = transfer.number(this.latestLow);
    this.lagNs = transfer.number(this.lagNs);
    this.#synNs = transfer.optional(this.#synNs);
    for (let at = 0; at < 2; at++) {
      const side = this.sides[at]!;
      side.transfer(transfer);
      if (transfer.flag(side.stream !== undefined)) streams.streamOf(this, at).transfer(transfer);
    }
  }

  #addTcp(segment: Segment, own: Side, isStray: boolean): void {
    const { flags, length } = segment, peer = this.sides[1 - segment.side]!;
    if (flags & RST) {
      // A reset's numbers may be anything, and so say nothing of the stream.
      if (this.resetSide < 0) {
        this.resetSide = segment.side;
        this.#isResetDoubtful = Math.abs(own.outside(segment.sequence)) > RESET_WINDOW;
      }
      own.resetBytes += length;
      return;
    }
    if (isStray) {
      if (this.phase === Phase.SYN_SENT) this.phase = Phase.CHALLENGED;
      return;
    }
    if (flags & SYN) {
      if (!this.#addSyn(segment, own, peer)) return;
    } else {
      if (this.phase !== Phase.ESTABLISHED && this.phase !== Phase.NONE) this.#establish(segment);
      if (flags & ACK) peer.acknowledge(segment.acknowledged);
      if (this.#synNs !== undefined && flags & ACK) this.#timeHandshake(segment, peer);
      if (segment.window === 0 && !(flags & FIN)) this.zeroWindows++;
    }
    const sequence = flags & SYN ? segment.sequence + 1 | 0 : segment.sequence, position = own.positionOf(sequence);
    if (length === 1 && !(flags & (SYN | FIN))) {
      const isUnpushed = !(flags & PSH), isZero = segment.captured === 0 || segment.bytes[segment.at] === 0;
      if (own.isKeepAlive(position, isUnpushed, isZero)) return own.noteSent(sequence + 1 | 0);
    }
    if (this.#isResetDoubtful && this.resetSide === segment.side && (length > 0 || flags & FIN)) {
      // Its sender goes on, so the reset was a stray or forged.
      if (position + length > own.end || (flags & FIN && own.finAt === undefined)) this.resetSide = -1;
    }
    if (flags & FIN) {
      segment.isResent ||= own.finAt !== undefined;
      own.finAt ??= position + length;
    }
    if (length === 0) return own.noteSent(sequence);
    if (own.addData(position, length, segment.captured, segment.isCutByLoss)) segment.isResent = true;
    segment.position = position;
    segment.acknowledgedAt = flags & ACK ? peer.positionOf(segment.acknowledged) : peer.start;
  }

  /** Returns false for a SYN-ACK whose number is not, or not yet, the one that counts. */
  #addSyn(segment: Segment, own: Side, peer: Side): boolean {
    const { flags, side, sequence } = segment, known = own.initialSequence;
    segment.isResent = known === sequence || this.offers?.includes(sequence) === true;
    if (known !== undefined && known !== sequence) {
      const offers = this.offers ??= [known];
      if (!segment.isResent && offers.length < MOST_OFFERS) offers.push(sequence);
      if (segment.length === 0 || this.phase === Phase.ESTABLISHED || own.hasData) return false;
    }
    own.numberFrom(sequence);
    if (this.phase === Phase.NONE) {
      this.client = flags & ACK ? 1 - side : side;
      // What follows a handshake may have overtaken it.
      if (this.packetCount > 1 && this.resetSide < 0) this.phase = Phase.ESTABLISHED;
    }
    if (flags & ACK) {
      peer.statedStart ??= Math.min(peer.positionOf(segment.acknowledged), peer.hasData ? peer.start : Infinity);
      if (this.phase === Phase.RETRIED) this.resetSide = -1;
      if (this.phase < Phase.SYN_ACKED) this.phase = Phase.SYN_ACKED;
    } else if (this.phase < Phase.SYN_ACKED) this.phase = this.resetSide >= 0 ? Phase.RETRIED : Phase.SYN_SENT;
    if (known === undefined && !(flags & ACK) && side === this.client && segment.timeHigh !== Infinity) {
      this.#synNs = this.#sinceEarliest(segment.timeHigh, segment.timeLow);
    }
    return true;
  }

  /** Takes a segment that comes only after a handshake. It tells which of several SYN-ACKs counts. */
  #establish({ side, flags, sequence, acknowledged, length }: Segment): void {
    const isClient = side === this.client;
    if (isClient && !(flags & ACK) && length === 0) return;
    this.phase = Phase.ESTABLISHED;
    if (!this.offers || (isClient && !(flags & ACK))) return;
    const distanceOf = (offer: number): number => (isClient ? acknowledged : sequence) - 1 - offer >>> 0;
    const server = this.sides[1 - this.client]!;
    if (!server.hasData) server.numberFrom(this.offers.reduce((a, b) => distanceOf(b) < distanceOf(a) ? b : a));
  }

  #timeHandshake({ side, timeHigh, timeLow, acknowledged }: Segment, peer: Side): void {
    if (side !== this.client || peer.initialSequence === undefined) return;
    // A packet that acknowledges data is a later one than the handshake's third, unless the SYN-ACK had that data.
    const offset = peer.positionOf(acknowledged) - peer.start;
    const isThird = offset === 0 || (peer.packetCount === 1 && offset === peer.end - peer.start);
    if (isThird && timeHigh !== Infinity) this.handshakeNs = this.#sinceEarliest(timeHigh, timeLow) - this.#synNs!;
    if (offset >= 0) this.#synNs = undefined;
  }

  #sinceEarliest(high: number, low: number): number {
    return (high - this.earliestHigh) * TIME_BASE + low - this.earliestLow;
  }

  #addTime(high: number, low: number): void {
    if (high > this.latestHigh || (high === this.latestHigh && low > this.latestLow)) {
      this.latestHigh = high;
      this.latestLow = low;
    } else this.lagNs = Math.max(this.lagNs, (this.latestHigh - high) * TIME_BASE + this.latestLow - low);
    if (high < this.earliestHigh || (high === this.earliestHigh && low < this.earliestLow)) {
      if (this.#synNs !== undefined) this.#synNs -= this.#sinceEarliest(high, low);
      this.earliestHigh = high;
      this.earliestLow = low;
    }
  }
}

/** Packs a key, or unpacks it into one. */
export function transferKey(key: Int32Array, transfer: Transfer): void {
  key[Key.KIND] = transfer.number(key[Key.KIND]!);
  key[Key.PORTS] = transfer.number(key[Key.PORTS]!);
  for (let word = addressWords(key) - 1; word >= 0; word--) {
    key[Key.SOURCE + word] = transfer.number(key[Key.SOURCE + word]!);
    key[Key.DESTINATION + word] = transfer.number(key[Key.DESTINATION + word]!);
  }
}
