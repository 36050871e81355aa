import { viewOf } from "@capseek/codec";
import { type Bound, openNativeLibrary } from "../../system/native_library.ts";
import { type Inflater, type InflateResult, Z } from "./inflater.ts";

const FUNCTIONS = {
  zlibVersion: { parameters: [], result: "pointer" },
  inflateInit2_: { parameters: ["buffer", "i32", "pointer", "i32"], result: "i32" },
  inflateReset: { parameters: ["buffer"], result: "i32" },
  inflatePrime: { parameters: ["buffer", "i32", "i32"], result: "i32" },
  inflateSetDictionary: { parameters: ["buffer", "buffer", "u32"], result: "i32" },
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

  constructor(zlib: Zlib, stream: Uint8Array) {
    this.#zlib = zlib;
    this.#stream = stream;
    this.#fields = viewOf(stream);
  }

  reset(): void {
    check(this.#zlib.call.inflateReset(this.#stream));
  }

  enter(window: Uint8Array, count: number, value: number): void {
    if (window.length > 0) check(this.#zlib.call.inflateSetDictionary(this.#stream, window, window.length));
    check(this.#zlib.call.inflatePrime(this.#stream, count, value));
  }

  step(input: Uint8Array, output: Uint8Array, flush: number): InflateResult {
    const fields = this.#fields;
    fields.setBigUint64(STREAM.nextIn, this.#addressOf(input), true);
    fields.setUint32(STREAM.availIn, input.length, true);
    fields.setBigUint64(STREAM.nextOut, this.#addressOf(output), true);
    fields.setUint32(STREAM.availOut, output.length, true);
    const status = this.#zlib.call.inflate(this.#stream, flush);
    return {
      status,
      used: input.length - fields.getUint32(STREAM.availIn, true),
      made: output.length - fields.getUint32(STREAM.availOut, true),
      dataType: fields.getInt32(STREAM.dataType, true),
    };
  }

  flaw(): string {
    const message = this.#fields.getBigUint64(STREAM.message, true);
    return message === 0n ? "invalid data" : this.#zlib.textAt(message);
  }

  close(): void {
    if (abandoned.unregister(this)) this.#zlib.call.inflateEnd(this.#stream);
  }

  /** An empty array may have a null address, which zlib refuses even where it has no use for it. */
  #addressOf(bytes: Uint8Array): bigint {
    return this.#zlib.addressOf(bytes.length > 0 ? bytes : this.#stream);
  }
}

function check(status: number): void {
  if (status !== 0) throw new Error(`zlib failed with status ${status}`);
}
