/**
 * Hands out small pieces of larger buffers. A buffer of its own for each run's lists costs more to allocate and to
 * collect than finding the run's blocks does.
 */
export class Arena {
  buffer: ArrayBuffer = new ArrayBuffer(0);
  readonly #size: number;
  #used = 0;

  /** Each new buffer is larger than the last, up to `size`. */
  constructor(size = 65_536) {
    this.#size = size;
  }

  /** Starts the current buffer over. What was handed out from it must no longer be in use. */
  reset(): void {
    this.#used = 0;
  }

  /** Reserves `length` bytes of `buffer`, which may be a new one afterwards, and returns their offset. */
  reserve(length: number): number {
    if (this.#used + length > this.buffer.byteLength) {
      this.buffer = new ArrayBuffer(Math.max(length, Math.min(this.#size, this.buffer.byteLength * 4 + 4096)));
      this.#used = 0;
    }
    const offset = this.#used;
    this.#used += length + (-length & 3);
    return offset;
  }
}
