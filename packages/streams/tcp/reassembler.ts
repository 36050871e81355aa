import { Coverage } from "./coverage.ts";
import type { Page, ReassemblyMemory } from "./reassembly_memory.ts";

export { ReassemblyMemory } from "./reassembly_memory.ts";

/** Hears of one side's stream, in order. */
export interface StreamSink {
  /** The next bytes, valid only during the call, with the `tag` and time that they were added with. */
  data(bytes: Uint8Array, from: number, to: number, tag: number, timeNs: bigint | null): void;
  /** So many bytes are missing here. `tag` is that of the bytes behind them, or that given to `finish`. */
  gap(length: number, tag: number): void;
  /** So many bytes that were added without their content come here. */
  skip?(length: number): void;
}

/** Bytes that have come before their turn. */
interface Piece {
  readonly from: number;
  readonly to: number;
  /** Where its bytes lie, if it has any. */
  readonly page: Page | undefined;
  readonly at: number;
  readonly tag: number;
  readonly timeNs: bigint | null;
}

/** About what a piece takes besides its bytes, with the garbage that it leaves. */
const PIECE_BYTES = 768;

/** Without a handshake, this much waits for earlier bytes before the stream is taken to have begun. */
const START_BYTES = 256 * 1024;

/** So many of the gaps that were given up are remembered one by one, where a history is kept and where none is. */
const [MOST_GAPS, FEW_GAPS] = [4096, 4];

/** Puts the bytes of one side of a connection in order. Of bytes that come twice, the first count. It touches no system. */
export class Reassembler {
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

  /** With `historyBytes`, a byte that comes again is compared if it is among so many that were given last. */
  constructor(sink: StreamSink, memory: ReassemblyMemory, historyBytes = 0) {
    this.#sink = sink;
    this.#memory = memory;
    this.#history = historyBytes > 0 ? new Uint8Array(historyBytes) : undefined;
  }

  /** The tag of the first bytes that wait; `undefined` if none do. */
  get waitingTag(): number | undefined {
    return this.#pieces?.[this.#first]?.tag;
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

  /** Adds `bytes` from `from` up to `to`, which stand at `position`. Without `bytes`, only their place is known. */
  add(
    position: number,
    bytes: Uint8Array | undefined,
    from: number,
    to: number,
    tag = 0,
    timeNs: bigint | null = null,
  ): void {
    const next = this.#next;
    if (next !== undefined && position < next) {
      const count = Math.min(to - from, next - position);
      this.#compareGiven(position, bytes, from, count);
      [position, from] = [next, from + count];
    }
    if (from >= to) return;
    if (position === next && !this.#pieces) return this.#give(bytes, from, to, tag, timeNs);
    this.#hold(position, bytes, from, to, tag, timeNs);
    if (next === undefined && this.#heldBytes > START_BYTES) this.giveUpGap();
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
    this.#givenUp.limit(this.#history ? MOST_GAPS : FEW_GAPS);
    this.#sink.gap(piece.from - this.#next, piece.tag);
    this.#next = piece.from;
    this.#drain();
  }

  /** Gives all that waits. The stream runs from `start`, unless it has begun, up to `end`. */
  finish(start: number, end: number, tag = Infinity): void {
    this.begin(start);
    while (this.#pieces) this.giveUpGap();
    if (end > this.#next!) this.#sink.gap(end - this.#next!, tag);
    this.#next = Math.max(end, this.#next!);
  }

  #give(bytes: Uint8Array | undefined, from: number, to: number, tag: number, timeNs: bigint | null): void {
    if (bytes && this.#history) this.#remember(bytes.subarray(from, to), this.#history);
    this.#next! += to - from;
    if (bytes) this.#sink.data(bytes, from, to, tag, timeNs);
    else this.#sink.skip?.(to - from);
  }

  #remember(bytes: Uint8Array, history: Uint8Array): void {
    for (let done = 0; done < bytes.length;) {
      const at = (this.#next! - this.#start + done) % history.length;
      history.set(bytes.subarray(done, done += history.length - at), at);
    }
  }

  #compareGiven(position: number, bytes: Uint8Array | undefined, from: number, count: number): void {
    const history = this.#history, end = position + count;
    if (this.#isStartGuessed) this.lateBytes += Math.max(0, Math.min(end, this.#start) - position);
    const late = this.#givenUp?.countIn(position, end) ?? 0;
    this.lateBytes += late;
    if (!history || !bytes) return;
    for (let at = Math.max(position, this.#start, this.#next! - history.length); at < end; at++) {
      if (history[(at - this.#start) % history.length] === bytes[from + at - position]) continue;
      if (late === 0 || this.#givenUp!.countIn(at, at + 1) === 0) this.differingBytes++;
    }
  }

  /** Keeps copies of the bytes that no piece has yet. */
  #hold(
    position: number,
    bytes: Uint8Array | undefined,
    from: number,
    to: number,
    tag: number,
    timeNs: bigint | null,
  ): void {
    const memory = this.#memory;
    if (!this.#pieces) memory.waiting.add(this, this);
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
        const page = bytes && memory.nextPage(), pageAt = page?.used ?? 0;
        if (page) stop = position + memory.store(page, bytes!, position + shift, stop + shift);
        at = this.#insert(pieces, at, { from: position, to: stop, page, at: pageAt, tag, timeNs });
        memory.bytes += PIECE_BYTES;
        this.#heldBytes += PIECE_BYTES + (page ? stop - position : 0);
      } else if (bytes && piece.page) {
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
      const { from, to, page, at, tag, timeNs } = piece;
      if (to > this.#next) this.#give(page?.bytes, at + this.#next - from, at + to - from, tag, timeNs);
      this.#memory.bytes -= PIECE_BYTES;
      if (page) this.#memory.release(page);
    }
    if (this.#first * 4 < pieces.length) return;
    pieces.splice(0, this.#first);
    this.#first = 0;
    if (pieces.length > 0) return;
    this.#pieces = undefined;
    this.#memory.waiting.delete(this);
  }
}
