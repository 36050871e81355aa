/**
 * Every path takes a member's data, and gives its content, in steps that end at multiples of these sizes. The step that
 * meets damage gives nothing, as with `node:zlib`, so all paths end a damaged file at the same place.
 */
export const STEP = { input: 32_768, output: 65_536 } as const;

/** The constants of zlib.h that are used here. A negative window size asks for deflate data with no framing. */
export const Z = { NO_FLUSH: 0, BLOCK: 5, STREAM_END: 1, DATA_ERROR: -3, BUF_ERROR: -5, RAW: -15 } as const;

/** What one call of zlib's `inflate` did. */
export interface InflateResult {
  readonly status: number;
  /** How many bytes of the input it took. */
  readonly used: number;
  /** How many bytes of the output it filled. */
  readonly made: number;
  /** zlib's `data_type`, which says where in the data it stopped. */
  readonly dataType: number;
}

/** zlib's decoder of deflate data, driven call by call, which `node:zlib` does not allow. */
export interface Inflater {
  /** Gets ready for the start of a member. */
  reset(): void;
  /** After a reset, gets ready for a later block, whose first `count` bits are `value`. */
  enter(window: Uint8Array, count: number, value: number): void;
  step(input: Uint8Array, output: Uint8Array<ArrayBuffer>, flush: typeof Z.NO_FLUSH | typeof Z.BLOCK): InflateResult;
  /** What is wrong with the data, after a step that gave `DATA_ERROR`. */
  flaw(): string;
  close(): void;
}
