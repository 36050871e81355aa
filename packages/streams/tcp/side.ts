import type { Transfer } from "../tracking/packing.ts";
import { Coverage } from "./coverage.ts";
import type { Reassembler } from "./reassembler.ts";

/** The bits of a TCP header's flags. */
export const Flag = { FIN: 1, SYN: 2, RST: 4, PSH: 8, ACK: 16 } as const;

/** A number without data is believed only this far beyond what is known to have been sent. */
const MOST_LEAP = 2 ** 26;

/** Each packet that was cut short leaves a range of captured bytes. Only a packet that comes again needs so many of the latest. */
const MOST_CAPTURED_RANGES = 64;

/** What gives a side's bytes to a follower. */
export interface Stream {
  readonly reassembler: Reassembler;
  /** Whether the follower has left bytes over for its next call. */
  readonly hasLeftOver: boolean;
  transfer(transfer: Transfer): void;
}

/** What one end of a conversation has sent. A _position_ counts its bytes, and unlike a sequence number never wraps. */
export class Side {
  packetCount = 0;
  /** Its packets' lengths on the wire. */
  frameBytes = 0;
  /** The sequence number of its SYN, if that was captured. */
  initialSequence: number | undefined = undefined;
  /** The position of its first byte, if a handshake has told it. */
  statedStart: number | undefined = undefined;
  /** The position of its FIN. */
  finAt: number | undefined = undefined;
  /** Bytes that came with a number before the first byte's, such as those of an earlier connection. */
  strayBytes = 0;
  /** The payload of its resets, which is a reason and no data. */
  resetBytes = 0;
  /** Whether data came for a place that had been forgotten, so that its counts may be wrong. */
  isUncertain = false;
  /** A follower sets this to be given no more of its bytes. */
  isIgnored = false;
  stream: Stream | undefined = undefined;
  /** How many of the bytes that were not captured were in IP fragments that are missing. */
  #lostBytes = 0;
  /** The position up to which its peer has acknowledged it. */
  #acknowledged = 0;
  /** The data that its packets' lengths speak of. */
  readonly #sent = new Coverage();
  /** The part of that which was captured, once that is less. */
  #captured: Coverage | undefined = undefined;
  /** A sequence number and its position, from which others are counted. */
  #sequence: number | undefined = undefined;
  #position = 0;
  /** The highest position that its own packets or the ACKs of its peer have named. The first was 0. */
  #reach = 0;

  /** Whether any of its sequence numbers is known. */
  get isNumbered(): boolean {
    return this.#sequence !== undefined;
  }

  get hasData(): boolean {
    return this.#sent.size > 0;
  }

  /** How many bytes were captured, each counted once. */
  get byteCount(): number {
    return (this.#captured ?? this.#sent).size;
  }

  /** The position of its first byte, or without a handshake of the first that is known. */
  get start(): number {
    // The first number that is seen may be a keep-alive's, which stands one before the next.
    return this.statedStart ?? (this.hasData ? this.#sent.start : +(this.finAt === 1));
  }

  /** The position after the last byte that it is known to have sent. One more than the data may be a lost FIN. */
  get end(): number {
    const dataEnd = Math.max(this.start, this.#sent.end);
    return Math.max(dataEnd, this.finAt ?? (this.#reach > dataEnd + 1 ? this.#reach : dataEnd));
  }

  /** How many of the bytes from `start` to `end` were not captured. */
  get missingBytes(): number {
    return this.end - this.start - this.byteCount;
  }

  /** The part of those that the snap length cut off. */
  get cutBytes(): number {
    return Math.max(0, this.#sent.size - this.byteCount - this.#lostBytes);
  }

  /** How many ranges of positions it remembers. */
  get rangeCount(): number {
    return this.#sent.rangeCount + (this.#captured?.rangeCount ?? 0);
  }

  /** The sequence number of a position. */
  sequenceOf(position: number): number {
    return this.#sequence! + (position - this.#position) | 0;
  }

  /** How far a sequence number lies beyond what it is known to have sent, or if negative before that. */
  outside(sequence: number): number {
    if (this.#sequence === undefined) return 0;
    // A FIN takes one number, and a keep-alive has the one before the next.
    const position = this.positionOf(sequence), highest = Math.max(this.#reach, this.#sent.end) + 1;
    if (position > highest) return position - highest;
    return Math.min(0, position + 1 - Math.min(this.statedStart ?? 0, this.#sent.start));
  }

  /** How far a sequence number is from the latest. */
  lag(sequence: number): number {
    return this.#sequence === undefined
      ? 0
      : Math.abs(Math.max(this.#reach, this.#sent.end) - this.positionOf(sequence));
  }

  /** Whether its peer has acknowledged all before a sequence number. */
  isAcknowledged(sequence: number): boolean {
    return this.#sequence !== undefined && this.positionOf(sequence) <= this.#acknowledged;
  }

  positionOf(sequence: number): number {
    return this.#position + (sequence - (this.#sequence ??= sequence) | 0);
  }

  /** Notes that all bytes before a sequence number have been sent, as an empty packet or the peer's ACK says. */
  noteSent(sequence: number): void {
    const position = this.positionOf(sequence);
    if (position <= this.#reach || position > Math.max(this.#reach, this.#sent.end) + MOST_LEAP) return;
    this.#reach = position;
    this.#countFrom(sequence, position);
  }

  /** The same for the ACK of its peer. */
  acknowledge(sequence: number): void {
    this.noteSent(sequence);
    this.#acknowledged = Math.max(this.#acknowledged, Math.min(this.#reach, this.positionOf(sequence)));
  }

  /** Takes the sequence number of its SYN. That of another SYN is forgotten, and so it must have no data then. */
  numberFrom(initialSequence: number): void {
    if ((this.initialSequence ?? initialSequence) !== initialSequence) {
      this.#sequence = this.finAt = undefined;
      this.#position = this.#reach = this.#acknowledged = 0;
    }
    this.initialSequence = initialSequence;
    this.statedStart = this.positionOf(initialSequence + 1 | 0);
  }

  /**
   * Whether one byte at this position only keeps the connection alive. If the capture begins on an idle connection, it
   * is known by not being pushed, and by being zero or standing just before the next number.
   */
  isKeepAlive(position: number, isUnpushed: boolean, isZero: boolean): boolean {
    if (position === this.finAt || position + 1 === (this.hasData ? this.#sent.end : this.statedStart)) return true;
    return !this.hasData && this.statedStart === undefined && isUnpushed && (isZero || position + 1 === this.#reach);
  }

  /** Takes data of which `captured` bytes are there, and returns whether any of it was seen before. */
  addData(position: number, length: number, captured: number, isCutByLoss = false): boolean {
    if (isCutByLoss) this.#lostBytes += length - captured;
    if (captured < length) this.#captured ??= this.#sent.copy();
    const from = Math.max(position, this.statedStart ?? position);
    this.strayBytes += Math.min(length, from - position);
    if (from >= position + length) return false;
    if (this.#sequence !== undefined) this.#countFrom(this.sequenceOf(position), position);
    if (from < this.#sent.mergedTo) this.isUncertain = true;
    if (this.#captured && from < position + captured) {
      // Where the captured ranges have been merged, those that were sent still tell that bytes are new.
      const known = this.#captured.add(from, position + captured);
      if (known > 0) this.#captured.size += Math.max(0, known - this.#sent.countIn(from, position + captured));
      this.#captured.limit(MOST_CAPTURED_RANGES);
    }
    return this.#sent.add(from, position + length) > 0;
  }

  /** Packs all but its stream, or unpacks that. */
  transfer(transfer: Transfer): void {
    this.packetCount = transfer.number(this.packetCount);
    this.frameBytes = transfer.number(this.frameBytes);
    this.initialSequence = transfer.optional(this.initialSequence);
    this.statedStart = transfer.optional(this.statedStart);
    this.finAt = transfer.optional(this.finAt);
    this.strayBytes = transfer.number(this.strayBytes);
    this.resetBytes = transfer.number(this.resetBytes);
    this.isUncertain = transfer.flag(this.isUncertain);
    this.isIgnored = transfer.flag(this.isIgnored);
    this.#lostBytes = transfer.number(this.#lostBytes);
    this.#acknowledged = transfer.number(this.#acknowledged);
    this.#sent.transfer(transfer);
    this.#captured = transfer.flag(this.#captured !== undefined) ? this.#captured ?? new Coverage() : undefined;
    this.#captured?.transfer(transfer);
    this.#sequence = transfer.optional(this.#sequence);
    this.#position = transfer.number(this.#position);
    this.#reach = transfer.number(this.#reach);
  }

  #countFrom(sequence: number, position: number): void {
    this.#sequence = sequence;
    this.#position = position;
  }
}
