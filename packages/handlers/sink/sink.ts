import type { MaybePromise } from "../handlers.ts";
import type { Source } from "../source/source.ts";

/** Where a capture is written: the one shape that the writer uses. Calls must not overlap. */
export interface Sink {
  /** For messages. */
  readonly name: string;
  /** If not, each write must follow the previous one. */
  readonly seekable: boolean;
  /** Equal for two sources or sinks exactly if they are the same file, where that can be told. */
  readonly fileId?: unknown;
  /** What is there already, when appending to something that can be read back. */
  readonly existing?: Source;
  /** For a file that appears on `close`: makes it appear under another name instead, which is returned. */
  setAside?(): string;
  /** Writes all of `bytes`. */
  write(bytes: Uint8Array, offset: number): MaybePromise<void>;
  truncate?(length: number): MaybePromise<void>;
  /** Makes what was written durable, where that applies. */
  sync(): MaybePromise<void>;
  /** Ends a successful write. */
  close(): MaybePromise<void>;
  /** Ends a failed write. A file that was made for it and holds nothing, or was never put in place, is removed. */
  abandon(reason: unknown): MaybePromise<void>;
}
