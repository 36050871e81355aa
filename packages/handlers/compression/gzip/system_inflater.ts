import { type Bound, openNativeLibrary } from "../../system/native_library.ts";
import { type Inflater, type InflateResult, Z } from "./inflater.ts";
import { NativeStream } from "../native_stream.ts";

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

/** Where the other fields of a `z_stream` lie. zlib refuses to start if the size is not its own. */
const STREAM = { message: 48, dataType: 88, size: 112 };

/** Frees zlib's memory for a pass that was dropped without being ended. */
const abandoned = new FinalizationRegistry<() => void>((end) => end());

let loaded: Promise<Zlib | undefined> | undefined;

/** An inflater from the system's zlib, if that can be loaded. */
export async function openSystemInflater(): Promise<Inflater | undefined> {
  const zlib = await (loaded ??= openNativeLibrary(["libz.so.1", "libz.1.dylib"], FUNCTIONS));
  if (!zlib) return undefined;
  const stream = new NativeStream(zlib.addressOf);
  if (zlib.call.inflateInit2_(stream.struct, Z.RAW, zlib.call.zlibVersion(), STREAM.size) !== 0) return undefined;
  const inflater = new SystemInflater(zlib, stream);
  abandoned.register(inflater, zlib.call.inflateEnd.bind(undefined, stream.struct), inflater);
  return inflater;
}

class SystemInflater implements Inflater {
  readonly #zlib: Zlib;
  readonly #stream: NativeStream;

  constructor(zlib: Zlib, stream: NativeStream) {
    this.#zlib = zlib;
    this.#stream = stream;
  }

  reset(): void {
    check(this.#zlib.call.inflateReset(this.#stream.struct));
  }

  enter(window: Uint8Array, count: number, value: number): void {
    if (window.length > 0) check(this.#zlib.call.inflateSetDictionary(this.#stream.struct, window, window.length));
    check(this.#zlib.call.inflatePrime(this.#stream.struct, count, value));
  }

  step(input: Uint8Array, output: Uint8Array, flush: number): InflateResult {
    const stream = this.#stream;
    const { code, used, output: made } = stream.run(() => this.#zlib.call.inflate(stream.struct, flush), input, output);
    return { status: code, used, made: made.length, dataType: stream.view.getInt32(STREAM.dataType, true) };
  }

  flaw(): string {
    const message = this.#stream.view.getBigUint64(STREAM.message, true);
    return message === 0n ? "invalid data" : this.#zlib.textAt(message);
  }

  close(): void {
    if (abandoned.unregister(this)) this.#zlib.call.inflateEnd(this.#stream.struct);
  }
}

function check(status: number): void {
  if (status !== 0) throw new Error(`zlib failed with status ${status}`);
}
