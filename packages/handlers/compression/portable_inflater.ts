import { zlibInflate, zlibInflateInit2, zlibInflateReset, zlibInflateSetDictionary, ZStream } from "pako";
import { type Inflater, OUTPUT_BYTES, type Step, Z } from "./inflater.ts";

/** pako has no `inflatePrime` or `inflateGetDictionary`, so its version is pinned and these are used directly. */
interface State {
  hold: number;
  bits: number;
  /** A ring that holds `whave` bytes, the newest just before `wnext`. */
  readonly window: Uint8Array | null;
  readonly whave: number;
  readonly wnext: number;
}

/** An inflater from pako, which is zlib in JavaScript. */
export class PortableInflater implements Inflater {
  readonly #stream = new ZStream();

  constructor() {
    zlibInflateInit2(this.#stream, Z.RAW);
    this.#stream.output = new Uint8Array(OUTPUT_BYTES);
  }

  reset(): void {
    zlibInflateReset(this.#stream);
  }

  enter(window: Uint8Array, count: number, value: number): void {
    zlibInflateSetDictionary(this.#stream, window);
    const state: State = this.#stream.state;
    state.hold = value;
    state.bits = count;
  }

  step(input: Uint8Array, flush: typeof Z.NO_FLUSH | typeof Z.BLOCK): Step {
    const stream = this.#stream;
    Object.assign(stream, { input, next_in: 0, avail_in: input.length, next_out: 0, avail_out: OUTPUT_BYTES });
    const status = zlibInflate(stream, flush);
    const output = stream.output.subarray(0, stream.next_out);
    return { status, used: stream.next_in, output, dataType: stream.data_type };
  }

  window(): Uint8Array {
    const { window: ring, whave, wnext }: State = this.#stream.state;
    const window = new Uint8Array(whave);
    if (!ring) return window;
    window.set(ring.subarray(wnext, whave));
    window.set(ring.subarray(0, wnext), whave - wnext);
    return window;
  }

  flaw(): string {
    return this.#stream.msg;
  }

  close(): void {}
}
