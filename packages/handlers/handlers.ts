/**
 * A value, or a promise of it.
 *
 * @internal
 */
export type MaybePromise<Value> = Value | Promise<Value>;

/** Where a `seek` offset counts from: 0 the start, 1 the current position, 2 the end. */
export type Whence = 0 | 1 | 2;

/**
 * Callbacks that stand in for a file. Each may be synchronous or not, and only one runs at a time.
 * A `Deno.FsFile` has them all.
 */
export interface Handlers {
  /** What messages call the file. */
  readonly name?: string;
  /** Fills some of `buffer` and returns how many bytes; `null` or 0 at the end. Needed for reading and appending. */
  read?(buffer: Uint8Array): MaybePromise<number | null>;
  /** Takes some of `bytes` and returns how many. Copy what you keep: the array is reused. */
  write?(bytes: Uint8Array): MaybePromise<number>;
  /** Moves the position and returns the new one, counted from the start. Without it, only forwards works. */
  seek?(offset: number, whence: Whence): MaybePromise<number>;
  /** Cuts the file to `length` bytes. Lets a failed write be undone. */
  truncate?(length: number): MaybePromise<void>;
  /** Makes what was written durable. */
  sync?(): MaybePromise<void>;
  /** Lets a stored index notice any edit, and an append notice that its source is its target, as for a path. */
  stat?(): MaybePromise<{ mtime: Date | null; ctime?: Date | null; dev?: number; ino?: number | null }>;
  /** Called once, when the capture is closed or cannot be opened. */
  close?(): MaybePromise<void>;
}
