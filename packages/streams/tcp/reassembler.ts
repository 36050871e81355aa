import type { Transfer } from "../tracking/packing.ts";
import { newOrigin, type Origin, transferOrigin } from "../tracking/segment.ts";
import { Coverage } from "./coverage.ts";
import { copyBytes, type Page, type ReassemblyMemory, type Waiter } from "./reassembly_memory.ts";

export { ReassemblyMemory } from "./reassembly_memory.ts";

/** Hears of one side's stream, in order. */
export interface StreamSink {
  /** Takes the next bytes, which are valid only during the call. Returns how many of those behind them it does not need. */
  data(bytes: Uint8Array, from: number, to: number, origin: Origin): number | void;
  /** So many bytes are missing here. `packet` is that of the bytes behind them, or that given to `finish`. */
  gap(length: number, packet: number): void;
}

/** Bytes that have come before their turn. */
interface Piece extends Origin {
  readonly from: number;
  readonly to: number;
  readonly page: Page;
  readonly at: number;
}

/** About what a piece takes besides its bytes. */
const PIECE_BYTES = 256;

/** Without a handshake, this much waits for earlier bytes before the stream is taken to have begun. */
const START_BYTES = 256 * 1024;

/** With more pieces than these it stays in memory, since it would be packed and unpacked at great cost. */
const MOST_PACKED_PIECES = 12;

const NO_ORIGIN = newOrigin(), UNPACKED_ORIGIN = newOrigin(), NO_BYTES = new Uint8Array(0);

/** So many of the gaps that were given up are remembered one by one. */
const MOST_GAPS = 4096;

/** Puts the bytes of one side of a connection in order. Of bytes that come twice, the first count. It touches no system. */
export class Reassembler implements Waiter {
  earlier: Waiter | undefined = undefined;
  later: Waiter | undefined = undefined;
  /** How many bytes came again with other content, as far as that could be compared. */
  differingBytes = 0;
  /** How many bytes came after their gap had been given up for lack of memory. */
  lateBytes = 0;
  readonly #sink: StreamSink;
  readonly #memory: ReassemblyMemory;
  /** The position of the next byte to give, and that of the first. */
  #next: number | undefined = undefined;
  #start = 0;
  #isStartGuessed = false;
  /** In order and apart. Those before `#first` have been given. */
  #pieces: Piece[] | undefined = undefined;
  #first = 0;
  /** What has come to wait, which matters only until the stream begins. */
  #heldBytes = 0;
  #givenUp: Coverage | undefined = undefined;
  /** A ring of the bytes that were given last. */
  readonly #history: Uint8Array | undefined;
  readonly #startBytes: number;

  /** With `historyBytes`, a byte that comes again is compared if it is among so many that were given last. */
  constructor(
    sink: StreamSink,
    memory: ReassemblyMemory,
    { historyBytes = 0, startBytes = START_BYTES }: { historyBytes?: number; startBytes?: number } = {},
  ) {
    this.#sink = sink;
    this.#memory = memory;
    this.#history = historyBytes > 0 ? new Uint8Array(historyBytes) : undefined;
    this.#startBytes = startBytes;
  }

  get isPackable(): boolean {
    return this.#pieceCount <= MOST_PACKED_PIECES;
  }

  get #pieceCount(): number {
    return (this.#pieces?.length ?? 0) - this.#first;
  }

  /** Makes it as new. */
  reset(): void {
    this.#next = Infinity;
    this.#drain();
    this.differingBytes =
      this.lateBytes =
      this.#start =
      this.#heldBytes =
        0;
    this.#next = this.#givenUp = undefined;
    this.#isStartGuessed = false;
  }

  get isWaiting(): boolean {
    return this.#pieces !== undefined;
  }

  /** Whether it has stopped waiting for bytes: those of a gap, or any before its first. */
  get hasGivenUp(): boolean {
    return this.#isStartGuessed || this.#givenUp !== undefined;
  }

  /** The packet of the first bytes that wait; `undefined` if none do. */
  get waitingPacket(): number | undefined {
    return this.#pieces?.[this.#first]?.packet;
  }

  /** Whether any of so many bytes at a position belong where it has stopped waiting. */
  isLate(position: number, count: number): boolean {
    return position < this.#next! && this.#lateAmong(position, position + count) > 0;
  }

  /** The position of the next byte to give; `undefined` until the stream has begun. */
  get position(): number | undefined {
    return this.#next;
  }

  /** Says where the stream starts, unless it has begun. */
  begin(position: number): void {
    if (this.#next !== undefined) return;
    this.#next = this.#start = position;
    this.#drain();
  }

  /** Adds `bytes` from `from` up to `to`, which stand at `position`. */
  add(position: number, bytes: Uint8Array, from: number, to: number, origin: Origin = NO_ORIGIN): void {
    const next = this.#next;
    if (next !== undefined && position < next) {
      const count = Math.min(to - from, next - position);
      this.#compareGiven(position, bytes, from, count);
      position = next;
      from += count;
    }
    if (from >= to) return;
    if (position === next && !this.#pieces) return this.#give(bytes, from, to, origin);
    this.#hold(position, bytes, from, to, origin);
    this.#heldBytes += PIECE_BYTES;
    if (next === undefined && this.#heldBytes > this.#startBytes) this.giveUpGap();
    this.#drain();
    this.#memory.trim();
  }

  /** Stops waiting for the first bytes that are missing. */
  giveUpGap(): void {
    const piece = this.#pieces?.[this.#first];
    if (!piece) return;
    if (this.#next === undefined) {
      this.#isStartGuessed = true;
      return this.begin(piece.from);
    }
    (this.#givenUp ??= new Coverage()).add(this.#next, piece.from);
    this.#givenUp.limit(MOST_GAPS);
    this.#sink.gap(piece.from - this.#next, piece.packet);
    this.#next = piece.from;
    this.#drain();
  }

  /** Gives all that waits. The stream runs from `start`, unless it has begun, up to `end`. */
  finish(start: number, end: number, packet = Infinity): void {
    this.begin(start);
    while (this.#pieces) this.giveUpGap();
    if (end > this.#next!) this.#sink.gap(end - this.#next!, packet);
    this.#next = Math.max(end, this.#next!);
  }

  /** Packs it, or unpacks it. */
  transfer(transfer: Transfer): void {
    this.differingBytes = transfer.number(this.differingBytes);
    this.lateBytes = transfer.number(this.lateBytes);
    this.#isStartGuessed = transfer.flag(this.#isStartGuessed);
    this.#next = transfer.optional(this.#next);
    this.#start = transfer.number(this.#start);
    if (transfer.flag(this.#givenUp !== undefined)) (this.#givenUp ??= new Coverage()).transfer(transfer);
    const history = this.#history, count = Math.min(history?.length ?? 0, (this.#next ?? 0) - this.#start);
    for (let at = 0; at < count; at++) history![at] = transfer.number(history![at]!);
    const pieces = this.#pieces, pieceCount = transfer.number(this.#pieceCount);
    for (let at = 0; at < pieceCount; at++) this.#transferPiece(transfer, pieces?.[this.#first + at]);
    this.#heldBytes = transfer.number(this.#heldBytes);
  }

  /** Without a piece, one is unpacked. */
  #transferPiece(transfer: Transfer, piece: Piece | undefined): void {
    const position = transfer.number(piece?.from ?? 0);
    const bytes = transfer.bytes(piece?.page.bytes.subarray(piece.at, piece.at + piece.to - piece.from) ?? NO_BYTES);
    transferOrigin(piece ?? UNPACKED_ORIGIN, transfer);
    if (!piece) this.#hold(position, bytes, 0, bytes.length, UNPACKED_ORIGIN);
  }

  #give(bytes: Uint8Array, from: number, to: number, origin: Origin): void {
    if (this.#history) this.#remember(bytes, from, to, this.#history);
    this.#next! += to - from;
    const unneeded = this.#sink.data(bytes, from, to, origin);
    if (unneeded) this.#next! += unneeded;
  }

  #remember(bytes: Uint8Array, from: number, to: number, history: Uint8Array): void {
    const first = Math.max(from, to - history.length);
    let at = (this.#next! - this.#start + first - from) % history.length | 0;
    for (let next = first; next < to; at = 0) {
      const count = Math.min(to - next, history.length - at);
      copyBytes(bytes, next, history, at, count);
      next += count;
    }
  }

  #lateAmong(from: number, to: number): number {
    const early = this.#isStartGuessed ? Math.max(0, Math.min(to, this.#start) - from) : 0;
    return early + (this.#givenUp?.countIn(from, to) ?? 0);
  }

  #compareGiven(position: number, bytes: Uint8Array, from: number, count: number): void {
    const history = this.#history, end = position + count, late = this.#lateAmong(position, end);
    this.lateBytes += late;
    if (!history) return;
    for (let at = Math.max(position, this.#start, this.#next! - history.length); at < end; at++) {
      if (history[(at - this.#start) % history.length] === bytes[from + at - position]) continue;
      if (late === 0 || this.#lateAmong(at, at + 1) === 0) this.differingBytes++;
    }
  }

  /** Keeps copies of the bytes that no piece has yet. */
  #hold(position: number, bytes: Uint8Array, from: number, to: number, origin: Origin): void {
    const memory = this.#memory, { packet, timeHigh, timeLow, acknowledgedAt } = origin;
    if (!this.#pieces) memory.addWaiter(this);
    const pieces = this.#pieces ??= [], shift = from - position, end = to - shift;
    let at = pieces.length;
    for (let low = this.#first; low < at && pieces[at - 1]!.to > position;) {
      const middle = low + at >> 1;
      if (pieces[middle]!.to > position) at = middle;
      else low = middle + 1;
    }
    for (; position < end; at++) {
      const piece = pieces[at];
      let stop = Math.min(end, !piece ? end : piece.from > position ? piece.from : piece.to);
      if (!piece || piece.from > position) {
        const page = memory.pageFor(stop - position), pageAt = page.used;
        stop = position + memory.store(page, bytes, position + shift, stop + shift);
        const added = { from: position, to: stop, page, at: pageAt, packet, timeHigh, timeLow, acknowledgedAt };
        at = this.#insert(pieces, at, added);
        memory.bytes += PIECE_BYTES;
        this.#heldBytes += stop - position;
      } else {
        for (let it = position; it < stop; it++) {
          this.differingBytes += +(piece.page.bytes[piece.at + it - piece.from] !== bytes[it + shift]);
        }
      }
      position = stop;
    }
  }

  /** Puts a piece before the one at `at`, moving those before it if they are few. Returns its place. */
  #insert(pieces: Piece[], at: number, piece: Piece): number {
    if (at === pieces.length) return pieces.push(piece) - 1;
    if ((at - this.#first + 8) * 8 > pieces.length - at) {
      pieces.splice(at, 0, piece);
      return at;
    }
    if (this.#first === 0) {
      at += this.#first = Math.min(pieces.length >> 3, 4096);
      pieces.unshift(...Array<Piece>(this.#first).fill(piece));
    }
    for (let it = --this.#first; it < at - 1; it++) pieces[it] = pieces[it + 1]!;
    pieces[at - 1] = piece;
    return at - 1;
  }

  #drain(): void {
    const pieces = this.#pieces;
    if (!pieces || this.#next === undefined) return;
    for (let piece; (piece = pieces[this.#first]) && piece.from <= this.#next; this.#first++) {
      const { from, to, page, at } = piece;
      if (to > this.#next) this.#give(page.bytes, at + this.#next - from, at + to - from, piece);
      this.#memory.bytes -= PIECE_BYTES;
      this.#memory.release(page);
    }
    if (this.#first * 4 < pieces.length) return;
    pieces.splice(0, this.#first);
    this.#first = 0;
    if (pieces.length > 0) return;
    this.#pieces = undefined;
    this.#memory.removeWaiter(this);
  }
}
