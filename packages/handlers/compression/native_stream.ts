import { viewOf } from "@capseek/codec";

/** Where liblzma's `lzma_stream` and libbz2's `bz_stream` both keep these fields. */
const NEXT_IN = 0;
const AVAILABLE_IN = 8;
const NEXT_OUT = 24;
const AVAILABLE_OUT = 32;

/** More than either struct needs. */
const STRUCT_BYTES = 256;

/** The struct through which liblzma and libbz2 take input and give output. */
export class NativeStream {
  readonly struct: Uint8Array = new Uint8Array(STRUCT_BYTES);
  readonly #view = viewOf(this.struct);
  readonly #addressOf: (bytes: Uint8Array) => bigint;

  constructor(addressOf: (bytes: Uint8Array) => bigint) {
    this.#addressOf = addressOf;
  }

  /** Calls a function of the library with these buffers. Gives its result, and how far it came in each. */
  run(call: () => number, bytes: Uint8Array, room: Uint8Array): { code: number; used: number; output: Uint8Array } {
    const view = this.#view;
    view.setBigUint64(NEXT_IN, bytes.length > 0 ? this.#addressOf(bytes) : 0n, true);
    view.setUint32(AVAILABLE_IN, bytes.length, true);
    view.setBigUint64(NEXT_OUT, room.length > 0 ? this.#addressOf(room) : 0n, true);
    view.setUint32(AVAILABLE_OUT, room.length, true);
    const code = call();
    const used = bytes.length - view.getUint32(AVAILABLE_IN, true);
    return { code, used, output: room.subarray(0, room.length - view.getUint32(AVAILABLE_OUT, true)) };
  }
}
