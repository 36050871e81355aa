import { Reassembler, type ReassemblyMemory } from "@capseek/streams/reassembler";

/** What the unfinished messages that share a `ReassemblyMemory` have joined. They may take as much again as it holds. */
const joined = new WeakMap<ReassemblyMemory, { bytes: number }>();

/** Most messages fit a buffer of this size. Making one costs more than reading a hello, so some are used again. */
const [USUAL_BYTES, MOST_SPARES] = [3072, 256];
const spares: Uint8Array[] = [];
const NO_BYTES: Uint8Array = new Uint8Array(0);

/** The bytes of a stream from one position on, as far as they have come without a gap, and as memory allows. */
export class StreamStart {
  /** Only the first `length` of them count, and only until `close`. */
  bytes = NO_BYTES;
  length = 0;
  readonly #reassembler: Reassembler;
  readonly #joined: { bytes: number };
  readonly #mostJoined: number;
  #hasGap = false;
  #counted = 0;

  constructor(position: number, memory: ReassemblyMemory) {
    joined.set(memory, this.#joined = joined.get(memory) ?? { bytes: 0 });
    this.#mostJoined = memory.capacity;
    this.#reassembler = new Reassembler({
      data: (bytes, from, to) => this.#append(bytes.subarray(from, to)),
      gap: () => void (this.#hasGap = true),
    }, memory);
    this.#reassembler.begin(position);
  }

  /** Adds `bytes` from `from` up to `to`, which stand at `position`. */
  add(position: number, bytes: Uint8Array, from: number, to: number): void {
    this.#reassembler.add(position, bytes, from, to);
  }

  /** Lets go of the bytes that wait behind a gap. */
  close(): void {
    this.#hasGap = true;
    this.#reassembler.finish(0, 0);
    this.#count(0);
    if (this.bytes.length === USUAL_BYTES && spares.length < MOST_SPARES) spares.push(this.bytes);
    this.bytes = NO_BYTES;
    this.length = 0;
  }

  #append(more: Uint8Array): void {
    if (this.#hasGap) return;
    if (this.length + more.length > this.bytes.length) {
      // Its first piece is always kept, so that the message can be reported as cut.
      const isFull = this.#joined.bytes > this.#mostJoined;
      if (this.length > 0 && isFull) return void (this.#hasGap = true);
      const needed = 2 * this.length + more.length, isUsual = !isFull && needed <= USUAL_BYTES;
      const larger = isUsual ? spares.pop() ?? new Uint8Array(USUAL_BYTES) : new Uint8Array(needed);
      this.#count(larger.length);
      larger.set(this.bytes);
      this.bytes = larger;
    }
    this.bytes.set(more, this.length);
    this.length += more.length;
  }

  #count(bytes: number): void {
    this.#joined.bytes += bytes - this.#counted;
    this.#counted = bytes;
  }
}
