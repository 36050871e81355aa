import { Reassembler, type WaitingRoom } from "@capseek/streams/reassembler";

/** The bytes of a stream from one position on, as far as they have come without a gap. */
export class StreamStart {
  /** Only the first `length` of them count. */
  bytes = new Uint8Array(0);
  length = 0;
  readonly #reassembler: Reassembler;
  #hasGap = false;

  constructor(position: number, room: WaitingRoom) {
    this.#reassembler = new Reassembler({
      data: (bytes, from, to) => this.#append(bytes.subarray(from, to)),
      gap: () => void (this.#hasGap = true),
    }, room);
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
  }

  #append(more: Uint8Array): void {
    if (this.#hasGap) return;
    if (this.length + more.length > this.bytes.length) {
      const larger = new Uint8Array(2 * this.length + more.length);
      larger.set(this.bytes);
      this.bytes = larger;
    }
    this.bytes.set(more, this.length);
    this.length += more.length;
  }
}
