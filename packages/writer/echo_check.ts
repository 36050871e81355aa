import { invalid, type Run, sameBytes } from "@capseek/codec";
import { readBytes } from "@capseek/handlers";
import type { Sink } from "@capseek/handlers/sink";

/** So many of the target's last bytes are compared with the stream's. A smaller target fits in a pipe's buffer. */
const COMPARED_BYTES = 4096;

/**
 * `cat FILE | capseek append FILE -` would feed on itself until the disk is full. It shows as a stream that has the
 * target's last packet at the very same offset, and then goes on.
 */
export class EchoCheck {
  readonly #sink: Sink;
  readonly #end: number;
  #echoes = false;

  /** `end` is where the target ended before the append. */
  constructor(sink: Sink, end: number) {
    this.#sink = sink;
    this.#end = end;
  }

  /** Call with each run of a stream. Throws once the stream turns out to come from the target. */
  async see(run: Run): Promise<void> {
    const [{ existing, name }, end] = [this.#sink, this.#end];
    if (existing && run.end.packet > 1 && run.start.offset < end && run.end.offset >= end) {
      const from = Math.max(run.start.offset, end - COMPARED_BYTES);
      const piped = run.chunk.bytes.subarray(from - run.chunk.offset, end - run.chunk.offset);
      this.#echoes = end >= COMPARED_BYTES && sameBytes(piped, await readBytes(existing, from, end - from));
    }
    if (this.#echoes && run.end.offset > end) {
      throw invalid(`Cannot append to ${name}: the stream comes from the same file`);
    }
  }
}
