import { viewOf } from "@capseek/codec";
import { allocate } from "../source/source.ts";
import { type Bound, openNativeLibrary } from "../system/native_library.ts";
import { type Inflater, OUTPUT_BYTES, type Step, WINDOW_BYTES, Z } from "./inflater.ts";

const FUNCTIONS = {
  zlibVersion: { parameters: [], result: "pointer" },
  inflateInit2_: { parameters: ["buffer", "i32", "pointer", "i32"], result: "i32" },
  inflateReset: { parameters: ["buffer"], result: "i32" },
  inflatePrime: { parameters: ["buffer", "i32", "i32"], result: "i32" },
  inflateSetDictionary: { parameters: ["buffer", "buffer", "u32"], result: "i32" },
  inflateGetDictionary: { parameters: ["buffer", "buffer", "buffer"], result: "i32" },
  inflate: { parameters: ["buffer", "i32"], result: "i32" },
  inflateEnd: { parameters: ["buffer"], result: "i32" },
} as const;

type Zlib = Bound<typeof FUNCTIONS>;

/** Where the fields of a `z_stream` lie. zlib refuses to start if the size is not its own. */
const STREAM = { nextIn: 0, availIn: 8, nextOut: 24, availOut: 32, message: 48, dataType: 88, size: 112 };

/** Frees zlib's memory for a pass that was dropped without being ended. */
const abandoned = new FinalizationRegistry<() => void>((end) => end());

let loaded: Promise<Zlib | undefined> | undefined;

/** An inflater from the system's zlib, if that can be loaded. */
export async function openSystemInflater(): Promise<Inflater | undefined> {
  const zlib = await (loaded ??= openNativeLibrary(["libz.so.1", "libz.1.dylib"], FUNCTIONS));
  if (!zlib) return undefined;
  // zlib keeps the stream's address, and an array over a buffer of its own never moves.
  const stream = new Uint8Array(new ArrayBuffer(STREAM.size));
  if (zlib.call.inflateInit2_(stream, Z.RAW, zlib.call.zlibVersion(), STREAM.size) !== 0) return undefined;
  const inflater = new SystemInflater(zlib, stream);
  abandoned.register(inflater, zlib.call.inflateEnd.bind(undefined, stream), inflater);
  return inflater;
}

class SystemInflater implements Inflater {
  readonly #zlib: Zlib;
  readonly #stream: Uint8Array;
  readonly #fields: DataView;
  readonly #output = allocate(OUTPUT_BYTES);
  readonly #outputAddress: bigint;

  constructor(zlib: Zlib, stream: Uint8Array) {
    this.#zlib = zlib;
    this.#stream = stream;
    this.#fields = viewOf(stream);
    this.#outputAddress = zlib.addressOf(this.#output);
  }

  reset(): void {
    check(this.#zlib.call.inflateReset(this.#stream));
  }

  enter(window: Uint8Array, count: number, value: number): void {
    if (window.length > 0) check(this.#zlib.call.inflateSetDictionary(this.#stream, window, window.length));
    check(this.#zlib.call.inflatePrime(this.#stream, count, value));
  }

  step(input: Uint8Array, flush: number): Step {
    const fields = this.#fields;
    fields.setBigUint64(STREAM.nextIn, input.length > 0 ? this.#zlib.addressOf(input) : 0n, true);
    fields.setUint32(STREAM.availIn, input.length, true);
    fields.setBigUint64(STREAM.nextOut, this.#outputAddress, true);
    fields.setUint32(STREAM.availOut, OUTPUT_BYTES, true);
    const status = this.#zlib.call.inflate(this.#stream, flush);
    return {
      status,
      used: input.length - fields.getUint32(STREAM.availIn, true),
      output: this.#output.subarray(0, OUTPUT_BYTES - fields.getUint32(STREAM.availOut, true)),
      dataType: fields.getInt32(STREAM.dataType, true),
    };
  }

  window(): Uint8Array {
    const window = new Uint8Array(WINDOW_BYTES);
    const length = new Uint8Array(4);
    check(this.#zlib.call.inflateGetDictionary(this.#stream, window, length));
    return window.subarray(0, viewOf(length).getUint32(0, true));
  }

  flaw(): string {
    const message = this.#fields.getBigUint64(STREAM.message, true);
    return message === 0n ? "invalid data" : this.#zlib.textAt(message);
  }

  close(): void {
    if (abandoned.unregister(this)) this.#zlib.call.inflateEnd(this.#stream);
  }
}

function check(status: number): void {
  if (status !== 0) throw new Error(`zlib failed with status ${status}`);
}
