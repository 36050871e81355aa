import { viewOf } from "@capseek/codec";

/** Where zlib's `z_stream`, liblzma's `lzma_stream` and libbz2's `bz_stream` all keep these fields. */
const NEXT_IN = 0;
const AVAILABLE_IN = 8;
const NEXT_OUT = 24;
const AVAILABLE_OUT = 32;

/** More than any of these structs needs. */
const STRUCT_BYTES = 256;

/** The struct through which zlib, liblzma and libbz2 take input and give output. */
export class NativeStream {
  /** zlib keeps the struct's address, and an array over a buffer of its own never moves. */
  readonly struct: Uint8Array = new Uint8Array(new ArrayBuffer(STRUCT_BYTES));
  readonly view: DataView = viewOf(this.struct);
  readonly #addressOf: (bytes: Uint8Array) => bigint;

  constructor(addressOf: (bytes: Uint8Array) => bigint) {
    this.#addressOf = addressOf;
  }

  /** Calls a function of the library with these buffers. Gives its result, and how far it came in each. */
  run(call: () => number, bytes: Uint8Array, room: Uint8Array): { code: number; used: number; output: Uint8Array } {
    const { view, struct } = this;
    // An empty array may have a null address, which zlib refuses even where it has no use for it.
    view.setBigUint64(NEXT_IN, this.#addressOf(bytes.length > 0 ? bytes : struct), true);
    view.setUint32(AVAILABLE_IN, bytes.length, true);
    view.setBigUint64(NEXT_OUT, this.#addressOf(room.length > 0 ? room : struct), true);
    view.setUint32(AVAILABLE_OUT, room.length, true);
    const code = call();
    const used = bytes.length - view.getUint32(AVAILABLE_IN, true);
    return { code, used, output: room.subarray(0, room.length - view.getUint32(AVAILABLE_OUT, true)) };
  }
}
