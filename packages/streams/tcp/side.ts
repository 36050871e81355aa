import { Coverage } from "./coverage.ts";

/** The bits of a TCP header's flags. */
export const Flag = { FIN: 1, SYN: 2, RST: 4, ACK: 16 } as const;

/** A number without data is believed only this far beyond what is known to have been sent. */
const MOST_LEAP = 2 ** 26;

/** What one end of a conversation has sent. A _position_ counts its bytes, and unlike a sequence number never wraps. */
export class Side {
  packetCount = 0;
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
    return this.statedStart ?? (this.hasData ? this.#sent.start : 0);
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

  /** How many ranges of positions it remembers. */
  get rangeCount(): number {
    return this.#sent.rangeCount + (this.#captured?.rangeCount ?? 0);
  }

  /** Forgets the places of all but its latest gaps. */
  limitRanges(most: number): void {
    this.#sent.limit(most);
    this.#captured?.limit(most);
  }

  /** Whether its start is known, and as many bytes have been captured as lie from there up to a position. */
  isWholeUpTo(position: number): boolean {
    return this.statedStart !== undefined && position - this.statedStart <= this.byteCount;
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

  /** Forgets the numbers of a handshake that the peer did not take up. */
  renumber(): void {
    this.#sequence = this.statedStart = this.finAt = undefined;
    this.#position = this.#reach = 0;
  }

  /** Whether one byte at this position only keeps the connection alive. */
  isKeepAlive(position: number): boolean {
    return position === this.finAt || position + 1 === (this.hasData ? this.#sent.end : this.statedStart);
  }

  /** Takes data of which `captured` bytes are there, and returns whether any of it was seen before. */
  addData(position: number, length: number, captured: number): boolean {
    if (captured < length) this.#captured ??= this.#sent.copy();
    const from = Math.max(position, this.statedStart ?? position);
    this.strayBytes += Math.min(length, from - position);
    if (from >= position + length) return false;
    if (this.#sequence !== undefined) this.#countFrom(this.#sequence + (position - this.#position) | 0, position);
    if (from < this.#sent.mergedTo) this.isUncertain = true;
    if (this.#captured && from < position + captured) {
      // Where the captured ranges have been merged, those that were sent still tell that bytes are new.
      const known = this.#captured.add(from, position + captured);
      if (known > 0) this.#captured.size += Math.max(0, known - this.#sent.countIn(from, position + captured));
    }
    return this.#sent.add(from, position + length) > 0;
  }

  #countFrom(sequence: number, position: number): void {
    this.#sequence = sequence;
    this.#position = position;
  }
}
