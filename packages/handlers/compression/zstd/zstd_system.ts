import { type Bound, openNativeLibrary } from "../../system/native_library.ts";
import { type Decoded, type FrameDecoder, MAX_BLOCK, type ZstdDecoder } from "./zstd_frame.ts";

const FUNCTIONS = {
  ZSTD_createDStream: { parameters: [], result: "pointer" },
  ZSTD_freeDStream: { parameters: ["pointer"], result: "usize" },
  ZSTD_decompressStream: { parameters: ["pointer", "buffer", "buffer"], result: "usize" },
  ZSTD_isError: { parameters: ["usize"], result: "u32" },
  ZSTD_getErrorName: { parameters: ["usize"], result: "pointer" },
} as const;

type Library = Bound<typeof FUNCTIONS>;

/** The fields of `ZSTD_inBuffer` and `ZSTD_outBuffer`. */
const [ADDRESS, SIZE, POSITION] = [0, 1, 2];

/** Frees the stream of a pass that was dropped without being ended. */
const abandoned = new FinalizationRegistry<() => unknown>((free) => free());

let loading: Promise<Library | undefined> | undefined;

/** A decoder from the system's libzstd, where it is there. */
export async function systemZstd(): Promise<ZstdDecoder | undefined> {
  const library = await (loading ??= openNativeLibrary(["libzstd.so.1", "libzstd.1.dylib"], FUNCTIONS));
  const stream = library?.call.ZSTD_createDStream();
  return library && stream ? new SystemZstd(library, stream) : undefined;
}

/** One stream serves all the frames of a pass, since each new one would allocate a window. */
class SystemZstd implements ZstdDecoder {
  readonly #library: Library;
  #stream: bigint;
  /** The extra byte shows a block that gives more than it may. */
  readonly #output = new Uint8Array(MAX_BLOCK + 1);
  readonly #in = new BigUint64Array(new ArrayBuffer(24));
  readonly #out = new BigUint64Array(new ArrayBuffer(24));
  readonly #structs = [new Uint8Array(this.#out.buffer), new Uint8Array(this.#in.buffer)] as const;
  /** Keeps the input reachable while libzstd has only its address. */
  #input: Uint8Array | undefined;

  constructor(library: Library, stream: bigint) {
    this.#library = library;
    this.#stream = stream;
    this.#out[ADDRESS] = library.addressOf(this.#output);
    this.#out[SIZE] = BigInt(this.#output.length);
    abandoned.register(this, library.call.ZSTD_freeDStream.bind(undefined, stream), this);
  }

  begin(): FrameDecoder {
    return { feed: (bytes) => bytes.length === 0 ? { pieces: [] } : this.#feed(bytes), close() {} };
  }

  close(): void {
    if (abandoned.unregister(this)) this.#library.call.ZSTD_freeDStream(this.#stream);
    this.#stream = 0n;
  }

  #feed(bytes: Uint8Array): Decoded {
    const { call, addressOf, textAt } = this.#library;
    this.#input = bytes;
    this.#in[ADDRESS] = addressOf(this.#input);
    this.#in[SIZE] = BigInt(bytes.length);
    this.#in[POSITION] = this.#out[POSITION] = 0n;
    const result = call.ZSTD_decompressStream(this.#stream, ...this.#structs);
    if (call.ZSTD_isError(result)) return { pieces: [], error: new Error(textAt(call.ZSTD_getErrorName(result))) };
    const count = Number(this.#out[POSITION]);
    if (count > MAX_BLOCK || this.#in[POSITION] !== this.#in[SIZE]) {
      return { pieces: [], error: new Error("a zstd block is invalid") };
    }
    return { pieces: count === 0 ? [] : [this.#output.subarray(0, count)] };
  }
}
