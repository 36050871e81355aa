import { zlibInflate, zlibInflateInit2, zlibInflateReset, zlibInflateSetDictionary, ZStream } from "pako";
import { type Inflater, type InflateResult, Z } from "./inflater.ts";

/** pako has no `inflatePrime`, so its version is pinned and these fields of its state are set directly. */
interface State {
  hold: number;
  bits: number;
}

/** An inflater from pako, which is zlib in JavaScript. */
export class PortableInflater implements Inflater {
  readonly #stream = new ZStream();

  constructor() {
    zlibInflateInit2(this.#stream, Z.RAW);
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

  step(input: Uint8Array, output: Uint8Array<ArrayBuffer>, flush: typeof Z.NO_FLUSH | typeof Z.BLOCK): InflateResult {
    const stream = this.#stream;
    Object.assign(stream, { input, next_in: 0, avail_in: input.length, output, next_out: 0, avail_out: output.length });
    const status = zlibInflate(stream, flush);
    return { status, used: stream.next_in, made: stream.next_out, dataType: stream.data_type };
  }

  flaw(): string {
    return this.#stream.msg;
  }

  close(): void {}
}
