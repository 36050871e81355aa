/** How far back a deflate match can reach. */
export const WINDOW_BYTES = 32_768;

/** The most that one step gives. It is small enough to stay in the processor's cache while it is checked and copied. */
export const OUTPUT_BYTES = 262_144;

/** The constants of zlib.h that are used here. A negative window size asks for deflate data with no framing. */
export const Z = { NO_FLUSH: 0, BLOCK: 5, STREAM_END: 1, DATA_ERROR: -3, BUF_ERROR: -5, RAW: -15 } as const;

/** What one call of zlib's `inflate` did. */
export interface Step {
  readonly status: number;
  /** How many bytes of the input it took. */
  readonly used: number;
  /** Valid until the next step. */
  readonly output: Uint8Array;
  /** zlib's `data_type`, which says where in the data it stopped. */
  readonly dataType: number;
}

/** zlib's decoder of deflate data, driven call by call, which `node:zlib` does not allow. */
export interface Inflater {
  /** Gets ready for the start of a member. */
  reset(): void;
  /** After a reset, gets ready for a later block, whose first `count` bits are `value`. */
  enter(window: Uint8Array, count: number, value: number): void;
  step(input: Uint8Array, flush: typeof Z.NO_FLUSH | typeof Z.BLOCK): Step;
  /** The latest content of the member, as far back as a match can reach. */
  window(): Uint8Array;
  /** What is wrong with the data, after a step that gave `DATA_ERROR`. */
  flaw(): string;
  close(): void;
}
