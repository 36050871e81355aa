import { openNativeLibrary } from "../../system/native_library.ts";

/** A hash that is fed in pieces. */
interface Running<Digest> {
  update(bytes: Uint8Array): unknown;
  digest(): Digest;
}

/** The hash that LZ4 frames are checked with. */
interface Xxhash32 {
  h32Raw(bytes: Uint8Array): number;
  create32(): Running<number>;
}

/** The hashes that LZ4 and zstd frames are checked with. */
export interface Xxhash extends Xxhash32 {
  create64(): Running<bigint>;
}

/** Room for an `XXH32_state_t`, which takes 48 bytes. In our own memory, it needs no freeing. */
const STATE_BYTES = 256;

let loading: Promise<Xxhash> | undefined;
let loading32: Promise<Xxhash32> | undefined;

/** Loads xxHash on first use. */
export function loadXxhash(): Promise<Xxhash> {
  return loading ??= import("xxhash-wasm").then((module) => module.default());
}

/** The 32-bit hash, from the system's library where it is there, which loads far sooner than WebAssembly. */
export function loadXxhash32(): Promise<Xxhash32> {
  return loading32 ??= systemXxhash32().then((system) => system ?? loadXxhash());
}

async function systemXxhash32(): Promise<Xxhash32 | undefined> {
  const library = await openNativeLibrary(["libxxhash.so.0", "libxxhash.0.dylib"], {
    XXH32: { parameters: ["buffer", "usize", "u32"], result: "u32" },
    XXH32_reset: { parameters: ["buffer", "u32"], result: "i32" },
    XXH32_update: { parameters: ["buffer", "buffer", "usize"], result: "i32" },
    XXH32_digest: { parameters: ["buffer"], result: "u32" },
  });
  if (!library) return undefined;
  const { XXH32, XXH32_reset, XXH32_update, XXH32_digest } = library.call;
  return {
    h32Raw: (bytes) => XXH32(bytes, bytes.length, 0),
    create32() {
      const state = new Uint8Array(STATE_BYTES);
      XXH32_reset(state, 0);
      return { update: (bytes) => XXH32_update(state, bytes, bytes.length), digest: () => XXH32_digest(state) };
    },
  };
}
