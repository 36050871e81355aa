/** SHA-256 whose state can be stored. It is several times slower than the runtime's, which keeps its state to itself. */
export interface ResumableHash {
  /** The state after these bytes. Before the first, it is empty. */
  update(state: Uint8Array, bytes: Uint8Array): Uint8Array;
  digest(state: Uint8Array): string;
}

export async function loadResumableHash(): Promise<ResumableHash> {
  const hasher = await (await import("hash-wasm")).createSHA256();
  const resume = (state: Uint8Array): typeof hasher => state.length > 0 ? hasher.load(state) : hasher.init();
  return {
    update: (state, bytes) => resume(state).update(bytes).save(),
    digest: (state) => resume(state).digest("hex"),
  };
}
