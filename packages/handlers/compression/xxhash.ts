/** A hash that is fed in pieces. */
interface Running<Digest> {
  update(bytes: Uint8Array): unknown;
  digest(): Digest;
}

/** The hashes that LZ4 and zstd frames are checked with. */
export interface Xxhash {
  h32Raw(bytes: Uint8Array): number;
  create32(): Running<number>;
  create64(): Running<bigint>;
}

let loading: Promise<Xxhash> | undefined;

/** Loads xxHash on first use. */
export function loadXxhash(): Promise<Xxhash> {
  return loading ??= import("xxhash-wasm").then((module) => module.default());
}
